"""Measuring rules against a past in which the fraud is labelled."""
