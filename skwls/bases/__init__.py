"""Input laws and orthonormal bases."""
