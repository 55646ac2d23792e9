"""Records in: from the bytes of files and messages to batches of transactions."""
