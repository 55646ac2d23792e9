"""Queries for the paths between two accounts, as the library and `ringwatch paths` ask them."""
