"""Trusses, beams and networks of pipes."""

import numpy as np
from scipy import stats

from .common import about, centres, solver


@solver(*[(6e-4, 1.4e-3)] * 10, about(1e5, 0.15), about(1e5, 0.15), stats.norm(0, 3e4), (2, 4))
def truss(refinement, *parts):
    """The largest stress in the ten-bar truss. The coarse twin takes all areas to be equal."""
    areas, (near, far, sideways, height) = np.array(parts[:10]), parts[10:]
    nodes = np.array([[6 + 0 * height, height], [6 + 0 * height, 0 * height]])
    nodes = np.concatenate([nodes - [[shift], [0]] for shift in (0, 3, 6)])
    bars = [(4, 2), (2, 0), (5, 3), (3, 1), (2, 3), (0, 1), (4, 3), (5, 2), (2, 1), (3, 0)]
    stretch, lengths = np.zeros((10, 6, 2, len(height))), np.zeros(areas.shape)
    for i, (a, b) in enumerate(bars):
        lengths[i] = np.hypot(*(along := nodes[b] - nodes[a]))
        stretch[i, a], stretch[i, b] = -along / lengths[i], along / lengths[i]
    stretch = stretch[:, :4].reshape(10, 8, -1)
    stiffness = (areas if refinement > 1 else 1e-3) / lengths
    load = np.zeros((len(height), 8, 1))
    load[:, 2, 0], load[:, 3, 0], load[:, 7, 0] = sideways, -far, -near
    moved = np.linalg.solve(np.einsum("bin,bn,bjn->nij", stretch, stiffness, stretch), load)
    forces = stiffness * np.einsum("bin,ni->bn", stretch, moved[..., 0])
    return np.abs(forces / areas).max(axis=0)


def beam_matrix(rigidity):
    """Return the stiffness of a unit beam of Hermite elements, of shape (n_rows, m, m)."""
    n, h = len(rigidity), 1 / len(rigidity)
    shape = np.array([[12, 6, -12, 6], [6, 4, -6, 2], [-12, -6, 12, -6], [6, 2, -6, 4]])
    element = shape * np.outer(*[[1, h, 1, h]] * 2) / h**3
    matrix = np.zeros((rigidity.shape[1], 2 * n + 2, 2 * n + 2))
    for i, own in enumerate(rigidity):
        matrix[:, 2 * i : 2 * i + 4, 2 * i : 2 * i + 4] += own[:, None, None] * element
    return matrix


@solver(*[(0.6, 1.4)] * 8, (0, 0.6), (0.3, 0.9), 3)
def shaft(refinement, *parts):
    """The lowest frequency of a stepped beam with a disc. Its end is free, sprung or pinned."""
    n, (disc, place, support) = 4 * refinement, parts[8:]
    depth = np.repeat(parts[:8], 2, axis=0).reshape(n, -1, len(disc)).mean(axis=1)
    matrix = beam_matrix(depth**3)[:, 2:, 2:]
    matrix[:, -2, -2] += np.take([0, 15, 1e6], support.astype(int))
    nearness = (1 - np.abs(np.arange(1, n + 1)[:, None] - n * place)).clip(0)
    roots = np.sqrt((depth + np.vstack([depth[1:], 0 * disc])) / (2 * n) + disc * nearness).T
    flexibility = np.linalg.inv(matrix)[:, ::2, ::2] * roots[:, None] * roots[..., None]
    return np.linalg.eigvalsh(flexibility)[:, -1] ** -0.5


@solver((20, 120), (0.01, 0.06), (0.25, 0.75), about(1, 0.25))
def contact(refinement, load, gap, place, rigidity):
    """The moment at the clamp of a loaded beam that may come to rest on an elastic floor."""
    n = 4 * refinement
    matrix = beam_matrix(np.tile(rigidity, (n, 1)))
    free, force = np.r_[2 : 2 * n, 2 * n + 1], np.zeros((len(load), 2 * n + 2))
    shape = np.exp(-(((centres(n)[:-1] + 0.5 / n - place) / 0.2) ** 2))
    force[:, 2:-2:2], moved = (load * shape / n).T, np.zeros_like(force)
    for _ in range(8):
        floor = 3e3 / n * (moved > gap[:, None]) * (np.arange(2 * n + 2) % 2 == 0)
        whole = (matrix + floor[:, None] * np.eye(2 * n + 2))[:, free][:, :, free]
        pushed = (force + floor * gap[:, None])[:, free, None]
        moved[:, free] = np.linalg.solve(whole, pushed)[..., 0]
    return -np.sum(matrix[:, 1] * moved, axis=1)


@solver(*[(0.15, 0.3)] * 8, *[about(0.02, 0.25)] * 6, (90, 140), (0, 8))
def pipes(refinement, *parts):
    """The least head in two loops of water mains. The coarse twin stops Newton's method early."""
    diameters, demands, (roughness, hill) = np.array(parts[:8]), np.array(parts[8:14]), parts[14:]
    ends = [(6, 0), (0, 1), (1, 2), (0, 3), (1, 4), (2, 5), (3, 4), (4, 5)]
    incidence = np.array([np.eye(7)[b] - np.eye(7)[a] for a, b in ends])[:, :6]
    resistance = 10.67 * np.c_[[100, *[800] * 7]] / roughness**1.852 / diameters**4.87
    flows = np.full(diameters.shape, 0.03)
    for _ in range(2 * refinement - 1):
        friction = resistance * (np.abs(flows) + 1e-6) ** 0.852
        ease, rest = 1 / (1.852 * friction), flows * (1 - 1 / 1.852)
        matrix = np.einsum("pi,pn,pj->nij", incidence, ease, incidence)
        heads = np.linalg.solve(matrix, (incidence.T @ rest - demands).T[..., None])[..., 0].T
        flows = rest - ease * (incidence @ heads)
    return (60 + heads - hill * np.c_[[0, 0.3, 1, 0.2, 0.6, 0.4]]).min(axis=0)
