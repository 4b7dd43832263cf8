"""The displays, one to a file; matplotlib is imported only when one is drawn."""
