"""Fitting a model to a labelled past, and judging it on the end of that past."""
