"""Leave-one-out residuals of runs that have several rows: a value, and its derivatives.

Throughout, the first n rows hold the values of n runs. The others hold derivatives, and ``owners``
gives the run of each, in rising order.
"""

from collections.abc import Iterator

import numpy as np

from skwls._typing import Array


def rows_of_runs(n: int, owners: Array) -> Iterator[Array]:
    """Yield the rows of each run, with its value last."""
    ends = n + np.searchsorted(owners, np.arange(n + 1))
    for run in range(n):
        yield np.r_[ends[run] : ends[run + 1], run]


def without_derivatives(inverse: Array, owners: Array) -> Array:
    """Return a column for each run that stands for its value, if its derivatives are held out too.

    ``inverse`` is a matrix M for which MᵀM is the precision of all rows. With the column m and the
    results y, the value's residual is m·My / m·m, and its variance is 1 / m·m. For a run without
    derivatives, m is its own column of M. Otherwise it is the part of that which is orthogonal to
    the columns of the derivatives.
    """
    n = inverse.shape[1] - len(owners)
    columns = inverse[:, :n].copy()
    for rows in rows_of_runs(n, owners):
        if len(rows) > 1:
            q, r = np.linalg.qr(inverse[:, rows])
            columns[:, rows[-1]] = q[:, -1] * r[-1, -1]
    return columns
