"""The rings that are in their cooldown, in arrays that the searches can read."""
