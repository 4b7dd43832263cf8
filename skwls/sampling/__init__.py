"""Where to evaluate: the sampler's settings, and a file per strategy."""

from skwls.sampling._sampler import ActiveSampler
from skwls.sampling._schedule import sample_size

__all__ = ["ActiveSampler", "sample_size"]
