"""What all goals need when they put questions to a model."""

import numpy as np

from skwls._models import Surrogate
from skwls._typing import Array

# A 95% interval reaches this many standard deviations to either side.
WIDTH = 1.96
# The most points times outputs that are predicted at once, which bounds the memory.
_MOST_ENTRIES = 2**22


def blocks_of(X: Array, model: Surrogate) -> list[Array]:
    """Split points into blocks at which all outputs of a model can be predicted at once."""
    return np.array_split(X, len(X) * len(model.errors) // _MOST_ENTRIES + 1)
