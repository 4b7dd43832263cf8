"""How far a fit can be trusted: folds, forecasts, the error estimate, and checks of the data."""
