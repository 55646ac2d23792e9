"""A first configuration, proposed from a file."""
