"""Generated payments with planted fraud, and the command that shows it found."""
