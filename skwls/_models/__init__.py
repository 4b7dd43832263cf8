"""What predicts. A model knows nothing of how it was fitted."""

from skwls._models.base import LINEAR, Model, Stored, Surrogate, restore_model
from skwls._models.blend import Blend, Case, Stack, combined_std
from skwls._models.compressed import Compressed
from skwls._models.coordinates import Coordinates, Neighbours, indicators, kurtosis
from skwls._models.derivative_rows import (
    Along,
    joint_covariance,
    offsets,
    profile,
    takes_derivatives,
)
from skwls._models.expansion import Expansion
from skwls._models.gaps import between_levels, find_gaps, is_levels
from skwls._models.grouped import Group, Grouped
from skwls._models.guided import GUIDE, Guide, Guided, Source, with_source
from skwls._models.kernels import LARGEST_SWELL, SHAPES, Kernel
from skwls._models.kriging import Conditioned, Kriging, noise_variances
from skwls._models.links import (
    DOMAINS,
    IDENTITY,
    NAMED,
    Link,
    Linked,
    link_slopes,
    on_scale,
    with_links,
)
from skwls._models.local_variance import LocalVariance
from skwls._models.member import Member, Terms, basis_of
from skwls._models.mixture import Mixture, mixed
from skwls._models.moments import even_points, integrated_shares
