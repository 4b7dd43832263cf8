"""What predicts. A model knows nothing of how it was fitted."""
