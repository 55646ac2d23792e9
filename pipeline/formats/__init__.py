"""From bytes to named fields, with a file for each format. `files.py` has the table of file formats."""
