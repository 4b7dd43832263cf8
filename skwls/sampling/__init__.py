"""Where to evaluate: the sampler's settings, the strategies and the goals."""

from skwls.sampling._goal import Exceedance, Optimum
from skwls.sampling._sampler import ActiveSampler
from skwls.sampling._schedule import sample_size

__all__ = ["ActiveSampler", "Exceedance", "Optimum", "sample_size"]
