"""Surrogates of costly simulators by sequential optimal weighted least squares."""
