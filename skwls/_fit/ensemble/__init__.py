"""Fitting several kinds of model to the same results, and combining them by stacking."""
