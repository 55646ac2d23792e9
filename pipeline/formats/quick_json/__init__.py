"""Reading ordinary JSON straight into columns, with no object for each record. Start at `reader.py`."""
