"""Generated payments with planted rings, and the command that shows them found."""
