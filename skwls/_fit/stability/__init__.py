"""The paper's part of a fit: the rule ‖G − I‖ ≤ δ, and weighted least squares."""
