"""Growing the space: the loop that `fit`, `partial_fit`, `ask` and `tell` share."""
