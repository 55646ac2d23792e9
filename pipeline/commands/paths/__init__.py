"""Paths between two accounts of a file."""
