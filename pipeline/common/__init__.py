"""What every layer uses: errors, units, the terminal, and the memory limit."""
