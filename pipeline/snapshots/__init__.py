"""Snapshots of the window. docs/operation.md describes the format, which every later release must open."""
