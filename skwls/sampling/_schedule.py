"""The paper's sample sizes."""

import math

from skwls._validation import check_fraction, check_integer


def sample_size(m: int, epsilon: float = 0.01, uniform: bool = False) -> int:
    """Return the paper's n(m) = ⌈c m (ln 2m − ln ε)⌉, with c = 2 / (1 − ln 2).

    Parameters
    ----------
    m : int
        The number of terms.
    epsilon : float, default=0.01
        The paper's ε: the probability that the rule fails at this m.
    uniform : bool, default=False
        Replace ε by 6ε / (πm)², so that the probabilities sum to ε over all m.

    Returns
    -------
    int
        The number of draws from μ_m.

    Examples
    --------
    >>> sample_size(50), sample_size(50, uniform=True)
    (3002, 5714)
    """
    check_integer("m", m, 0)
    check_fraction("epsilon", epsilon)
    if m == 0:
        return 0
    if uniform:
        epsilon = 6 * epsilon / (math.pi * m) ** 2
    return math.ceil(2 / (1 - math.log(2)) * m * math.log(2 * m / epsilon))
