"""Gradient-boosted decision trees: reading those of LightGBM, and predicting with them."""
