"""The ways to choose points, by the names that `ActiveSampler` takes."""

from skwls.sampling._strategies.greedy import Greedy
from skwls.sampling._strategies.paper import Guaranteed, Queue, Resample

STRATEGIES = {each.name: each for each in (Greedy(), Resample(), Queue(), Guaranteed())}
