"""Reactions, populations and drugs."""

import numpy as np

from .common import about, pick, solver, trajectory


@solver((0.3, 0.7), (3, 7), (4, 9), (1e-4, 1e-3), (0.005, 0.04), (0.2, 0.7), (0, 0.006))
def epidemic(refinement, contact, latent, infectious, first, trigger, reduction, vaccination):
    """The peak of an SEIR epidemic. Contacts fall once enough people have been ill."""

    def rate(t, s, e, i, r):
        lockdown = 1 - reduction / (1 + np.exp(-8 * ((i + r) / trigger - 1)))
        new = contact * lockdown * s * i
        return -new - vaccination * s, new - e / latent, e / latent - i / infectious, i / infectious

    return trajectory(rate, (1 - first, first, 0, 0), 200, 50 * refinement)[2].max(axis=0)


@solver((0.8, 1.2), (0.4, 0.6), (0.5, 0.8), (0.2, 0.3), (2, 4), (1, 2), (15, 40), (0, 0.1))
def predators(refinement, birth, attack, death, gain, prey, hunters, capacity, handling):
    """The number of prey after most of a cycle."""

    def rate(t, x, y):
        eaten = x * y / (1 + handling * x)
        return birth * x * (1 - x / capacity) - attack * eaten, gain * eaten - death * y

    return trajectory(rate, (prey, hunters), 7, 12 * refinement)[0, -1]


@solver((320, 380), (0.5, 4), (1, 2.5), (0.5, 2), 4)
def batch_reactor(refinement, kelvin, hours, excess, loading, catalyst):
    """The yield of a product that reacts further, with one of four catalysts."""
    heat = 1 / 350 - 1 / kelvin
    first = loading * pick(catalyst, 0.4, 0.7, 0.25, 0.9) * np.exp(4500 * heat)
    second = pick(catalyst, 0.05, 0.2, 0.02, 0.12) * np.exp(8000 * heat)

    def rate(t, a, b, product):
        made, lost = first * a * b * hours, second * product * b * hours
        return -made, -made - lost, made - lost

    return trajectory(rate, (1, excess, 0), 1, 60 * refinement)[2, -1]


@solver((295, 315), (40, 70), (1.5, 4), (0.25, 0.5), (6000, 7500))
def runaway(refinement, coolant, adiabatic_rise, cooling, speed, activation):
    """The peak temperature of a cooled exothermic reaction, which jumps once cooling fails."""
    left, kelvin, peak, step = 1.0, coolant, coolant, 3 / (60 * refinement)
    for _ in range(60 * refinement):
        burnt = -left * np.expm1(-step * speed * np.exp(activation * (1 / 300 - 1 / kelvin)))
        kelvin = coolant + (kelvin + adiabatic_rise * burnt - coolant) * np.exp(-step * cooling)
        left, peak = left - burnt, np.maximum(peak, kelvin)
    return peak


@solver((50, 300), *[about(m, 0.25) for m in (30, 60, 6, 18, 4, 1.5)], (6, 14), 3)
def drug(refinement, dose, central, outer, exchange, most, half, renal, hours, formulation):
    """The concentration of a drug with saturable elimination, when the next dose is due."""
    absorption, available = pick(formulation, 1.5, 0.6, 0.2), pick(formulation, 0.9, 0.8, 0.65)

    def rate(t, gut, blood, tissue):
        flow, cleared = exchange * (blood - tissue), blood * (renal + most / (half + blood))
        changes = -absorption * gut, (absorption * gut - flow - cleared) / central, flow / outer
        return [hours * change for change in changes]

    return trajectory(rate, (dose * available, 0, 0), 1, 15 * refinement)[1, -1]


@solver(
    *((0.25, 0.4), (0.5, 2), (20, 80), (0.4, 0.55), (0.1, 0.4), (5, 20)),
    *((0.01, 0.05), (80, 160), (0.05, 0.2), (4, 12), (0.005, 0.03), (0.01, 0.05)),
)
def fermenter(refinement, *parts):
    """The product of a fed-batch culture that too much sugar inhibits."""
    fastest, half, inhibition, efficiency, cells, sugar, feed, strength, *rest = parts
    linked, feed_start, death, steady = rest

    def rate(t, x, s, p, volume):
        s = s.clip(0)
        growth = fastest * s / (half + s + s**2 / inhibition) * x
        inflow = feed * np.clip(t - feed_start, 0, 1)
        thinning = inflow / volume
        used = growth / efficiency - thinning * (strength - s)
        made = linked * growth + steady * x * s / (s + 1)
        return growth - (death + thinning) * x, -used, made - thinning * p, inflow

    _, _, product, volume = trajectory(rate, (cells, sugar, 0, 1), 20, 100 * refinement)[:, -1]
    return product * volume
