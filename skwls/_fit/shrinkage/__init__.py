"""The shrunk fit: Bayesian linear regression on many terms, with priors learned from the data."""
