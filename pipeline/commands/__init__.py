"""The commands of `ringwatch`, with a file or a folder for each."""
