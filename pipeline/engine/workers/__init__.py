"""Searches spread over Ray's workers. docs/scaling.md says when that helps."""
