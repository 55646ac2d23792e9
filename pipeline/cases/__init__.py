"""Joining alerts into cases, and putting the cases in order."""
