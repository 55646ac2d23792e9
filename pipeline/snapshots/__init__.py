"""Snapshots of the window. docs/architecture.md has the format, which every later release must open."""
