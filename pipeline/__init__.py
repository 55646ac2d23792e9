"""Configuration, records in, alerts out, metrics and the command line."""
