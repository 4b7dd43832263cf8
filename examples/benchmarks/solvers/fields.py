"""Heat, flow and transport, by finite volumes."""

import numpy as np
from scipy import linalg, stats

from .common import about, centres, diffused, pick, probe, solver


@solver(*[stats.norm()] * 20)
def aquifer(refinement, *modes):
    """The flow through a square whose log permeability is a series of 20 cosines."""
    n, pairs = 3 * refinement, sorted(np.ndindex(6, 6), key=lambda p: np.hypot(*p))[1:21]
    waves = np.cos(np.pi * np.arange(6) * centres(n)).T
    shapes = np.array([np.outer(waves[i], waves[j]) * 1.3 / (i + j) ** 1.3 for i, j in pairs])
    flows = []
    for k in np.exp(np.tensordot(np.transpose(modes), shapes, 1)):
        down, across, bands = *np.zeros((2, n, n)), np.zeros((n + 1, n * n))
        down[:-1], across[:, :-1] = 2 / (1 / k[1:] + 1 / k[:-1]), 2 / (1 / k[:, 1:] + 1 / k[:, :-1])
        diagonal = down + across + np.roll(down, 1, 0) + np.roll(across, 1, 1)
        diagonal[[0, -1]] += 2 * k[[0, -1]]
        bands[0], bands[1], bands[n] = diagonal.ravel(), -across.ravel(), -down.ravel()
        head = linalg.solveh_banded(bands, np.r_[2 * k[0], np.zeros(n * n - n)], lower=True)
        flows.append(2 * k[-1] @ head[-n:])
    return np.array(flows)


@solver((0.8, 1.4), (0, 0.4), (0.15, 0.35), (0.01, 0.04))
def shock(refinement, left, right, place, viscosity):
    """The velocity at a sensor that a shock of Burgers' equation may or may not have passed."""
    n, n_steps = 12 * refinement, 15 * refinement**2
    u = right + (left - right) * (0.5 + (place - centres(n)) * n).clip(0, 1)
    for _ in range(n_steps):
        padded = np.vstack([left, u, u[-1]])
        flux = padded[:-1] ** 2 / 2 - viscosity * n * np.diff(padded, axis=0)
        u = u - 0.5 / n_steps * n * np.diff(flux, axis=0)
    return probe(u, 0.6)


@solver((0.002, 0.01), (10, 40), (0.05, 0.4))
def flame(refinement, diffusivity, speed, threshold):
    """The share of a strip that a reaction front has burnt. A weak spark goes out."""
    n, n_steps = 12 * refinement, 12 * refinement**2
    u = np.exp(-((centres(n) / 0.08) ** 2)) + 0 * speed
    for _ in range(n_steps):
        bend = np.diff(np.pad(u, ((1, 1), (0, 0)), "edge"), 2, axis=0) * n**2
        u = u + 1.2 / n_steps * (diffusivity * bend + speed * u * (1 - u) * (u - threshold))
    return u.mean(axis=0)


@solver((0.1, 0.25), (0.02, 0.12), (0.6, 1.6), (1.2e6, 2.2e6), (10, 30), (4, 10), (10, 35), 3, 2)
def wall(refinement, masonry, insulation, conductivity, capacity, outer, inner, heat, kind, side):
    """The peak heat flux into a room on a hot day. The insulation is outside or inside."""
    n, step = 2 * refinement, 86400 / (8 * refinement)
    is_masonry = (np.arange(2 * n)[:, None] < n) == (side == 1)
    width = np.where(is_masonry, masonry, insulation) / n
    half = width / 2 / np.where(is_masonry, conductivity, pick(kind, 0.025, 0.04, 0.07))
    held = width * np.where(is_masonry, capacity, pick(kind, 4e4, 8e4, 3e5)) / step
    faces = 1 / (np.vstack([1 / outer, half]) + np.vstack([half, 1 / inner]))
    u, peak = 0 * held, 0
    for i in range(1, 12 * refinement):
        load = held * u
        load[0] += faces[0] * heat * max(np.sin(2 * np.pi * i * step / 86400), 0)
        u = diffused(faces, held, load)
        peak = np.maximum(peak, faces[-1] * u[-1])
    return peak


@solver((-25, -3), (2, 12), (0.1, 0.4), (0.8, 2.2), (4, 30), (0, 0.15))
def frost(refinement, air, ground, moisture, conductivity, transfer, snow):
    """The depth to which the ground freezes in ten days, by the enthalpy method."""
    n, n_steps, latent = 4 * refinement, 25 * refinement**2, 3.3e8 * moisture
    enthalpy, width = np.tile(latent + 2.5e6 * ground, (n, 1)), 1.2 / n
    surface = 1 / (1 / transfer + snow / 0.3 + width / 2 / conductivity)
    for _ in range(n_steps):
        u = enthalpy.clip(max=0) / 1.9e6 + (enthalpy - latent).clip(0) / 2.5e6
        inner = -conductivity * np.diff(np.vstack([u, ground]), axis=0) / width
        flux = np.vstack([surface * (air - u[0]), inner])
        enthalpy = enthalpy - 864e3 / n_steps / width * np.diff(flux, axis=0)
    return width * (1 - enthalpy / latent).clip(0, 1).sum(axis=0)


@solver((0.4, 1.0), (0.005, 0.03), (1, 2.5), about(0.5, 0.5), (0.1, 0.4), (0.3, 0.8), (0.5, 2))
def plume(refinement, velocity, dispersion, retardation, decay, duration, well, strength):
    """The concentration at a well, some time after a spill of a solute that sorbs and decays."""
    n, n_steps = 8 * refinement, 10 * refinement**2
    c, step = np.zeros((n, len(well))), 1 / n_steps
    for i in range(n_steps):
        padded = np.vstack([strength * np.clip(duration / step - i, 0, 1), c, c[-1]])
        flux = velocity * padded[:-1] - dispersion * n * np.diff(padded, axis=0)
        c = c - step * (n * np.diff(flux, axis=0) / retardation + decay * c)
    return probe(c, well)


@solver((0.03, 0.15), (0.001, 0.005), about(60, 0.5), (5, 60), (0.1, 0.9), (400, 900))
def fin(refinement, length, thickness, conductivity, transfer, emissivity, base):
    """The heat that a tapered fin gives off by convection and radiation."""
    n = 3 * refinement
    faces = conductivity * thickness * (1 - np.arange(n + 1)[:, None] / n) * n / length
    faces[0] *= 2
    drop, area = np.zeros((n, len(base))), 2 * length / n
    for _ in range(8):
        kelvin = base - drop
        loss = area * (transfer * (kelvin - 300) + 5.67e-8 * emissivity * (kelvin**4 - 300**4))
        slope = area * (transfer + 4 * 5.67e-8 * emissivity * kelvin**3)
        drop = diffused(faces, slope, loss + slope * drop)
    return faces[0] * drop[0]
