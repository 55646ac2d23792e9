"""From what the searches found to alerts."""
