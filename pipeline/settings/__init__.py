"""The configuration file: parsed, checked, and turned into rules. Nothing here loads a compiler."""
