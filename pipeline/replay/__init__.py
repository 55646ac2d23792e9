"""Files through the rules."""
