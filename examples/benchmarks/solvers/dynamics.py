"""Mechanical systems, controllers and circuits."""

import numpy as np
from scipy import stats

from .common import about, pick, solver, trajectory


@solver((0.8, 1.2), (0.1, 0.4), (0.7, 1.5), (0.0, 0.6), (0.2, 0.6), (0.7, 1.4))
def duffing(refinement, mass, damping, stiffness, hardening, force, frequency):
    """The largest displacement of a hardening spring that is driven near its resonance."""

    def rate(t, x, v):
        spring = stiffness * x + hardening * x**3
        return v, (force * np.sin(frequency * t) - damping * v - spring) / mass

    return np.abs(trajectory(rate, (0 * mass, 0), 20, 60 * refinement)[0]).max(axis=0)


@solver((30, 70), (0.3, 1.2), about(0.008, 0.3), stats.norm(0, 4), (-0.002, 0.002))
def projectile(refinement, speed, angle, drag, wind, lift):
    """How far a spinning ball flies."""

    def rate(t, x, z, u, w):
        airspeed = np.hypot(air := u - wind, w)
        return u, w, -airspeed * (drag * air + lift * w), airspeed * (lift * air - drag * w) - 9.81

    start = 0, 1, speed * np.cos(angle), speed * np.sin(angle)
    x, z = trajectory(rate, start, 16, 12 * refinement)[:2]
    landed, rows = np.argmax(z < 0, axis=0), np.arange(len(speed))
    before, after = (landed - 1, rows), (landed, rows)
    return x[before] + (x[after] - x[before]) * z[before] / (z[before] - z[after])


@solver((250, 450), (30, 55), (15e3, 35e3), (800, 2500), (15e4, 25e4), (4, 15), (0.03, 0.08))
def suspension(refinement, body, wheel, spring, damper, tyre, speed, bump):
    """The largest acceleration of a car's body on a bump. The wheel can leave the road."""

    def force(x, v, xw, vw):
        return spring * (xw - x) + damper * (vw - v) * np.where(vw > v, 0.7, 1.3)

    def rate(t, x, v, xw, vw):
        road = bump * np.sin(np.pi * np.minimum(speed * t / 1.5, 1)) ** 2
        contact = np.maximum(tyre * (road - xw), -9.81 * (body + wheel))
        strut = force(x, v, xw, vw)
        return v, strut / body, vw, (contact - strut) / wheel

    states = trajectory(rate, (0 * body, 0, 0, 0), 0.6, 50 * refinement)
    return np.abs(force(*states)).max(axis=0) / body


@solver((0.5, 3), (0.1, 0.9), (0, 1), (0.8, 1.3), (1, 3), (1.3, 3))
def controller(refinement, proportional, integral, derivative, gain, lag, limit):
    """The integrated absolute error of a PID loop whose actuator saturates."""

    def rate(t, valve, inner, y, summed):
        slope = (inner - y) / lag
        command = proportional * (1 - y) + integral * summed - derivative * slope
        return (command.clip(-limit, limit) - valve) / 0.5, gain * valve - inner, slope, 1 - y

    y = trajectory(rate, (0 * gain, 0, 0, 0), 25, 40 * refinement)[2]
    return 25 * np.abs(1 - y).mean(axis=0)


@solver((6, 15), (2e-4, 1e-3), (40, 200), (2, 8), 3)
def rectifier(refinement, amplitude, capacitance, load, resistance, circuit):
    """The ripple of a half-wave rectifier, a bridge, or one with a centre tap."""
    drop, reverse = pick(circuit, 0.7, 1.4, 0.7), pick(circuit, 0, 1, 1)
    step, voltage, seen = 0.02 / (20 * refinement), 0.7 * amplitude, []
    for i in range(80 * refinement):
        wave = amplitude * np.sin(100 * np.pi * step * i)
        source = np.maximum(wave, -reverse * wave) - drop
        diode, held = (source > voltage) / resistance, capacitance / step
        seen.append(voltage := (held * voltage + diode * source) / (held + diode + 1 / load))
    return np.ptp(seen[-20 * refinement :], axis=0)


@solver(
    *[about(value, 0.06) for value in (1.18, 1.42, 2.1, 1.57, 2.1, 1.42, 1.18, 1, 1)], (40, 200)
)
def ladder_filter(refinement, *parts):
    """The largest loss in the passband of a Chebyshev filter with tolerances, in decibels."""
    *reactive, source, load, quality = parts
    frequency = np.linspace(0.05, 0.95, 5 * refinement)[:, None]
    voltage, current = 1 + 0j * frequency * load, 1 / load
    for i, value in enumerate(reactive):
        if i % 2:
            voltage = voltage + current * value * (1j * frequency + 1 / quality)
        else:
            current = current + voltage * value * 1j * frequency
    return 20 * np.log10(np.abs(voltage + source * current) / 2).max(axis=0)


@solver((0.2, 2.5), (0.8, 2.0))
def van_der_pol(refinement, nonlinearity, frequency):
    """The energy of a valve oscillator a short time after it is switched on."""

    def rate(t, x, v):
        return v, nonlinearity * (1 - x**2) * v - frequency**2 * x

    x, v = trajectory(rate, (0.2 + 0 * frequency, 0), 5, 40 * refinement)[:, -1]
    return x**2 + (v / frequency) ** 2


@solver(*[about(1, 0.1)] * 6, *[about(k, 0.15) for k in range(900, 500, -70)], (0.5, 2), (5, 8))
def building(refinement, *parts):
    """The largest drift of any of six storeys during a pulse of the ground."""
    mass, stiffness, (damping, frequency) = np.array(parts[:6]), np.array(parts[6:12]), parts[12:]

    def rate(t, x, v):
        shear = stiffness * np.diff(x, axis=0, prepend=0)
        ground = 3 * np.sin(frequency * t) * np.exp(-((t - 0.8) ** 2) / 0.4)
        return v, np.diff(shear, axis=0, append=0) / mass - damping * v - ground

    x, v, largest, step = 0 * mass, 0 * mass, 0, 2.5 / (100 * refinement)
    for i in range(100 * refinement):
        v = v + step * rate(i * step, x, v)[1]
        x = x + step * v
        largest = np.maximum(largest, np.abs(np.diff(x, axis=0, prepend=0)).max(axis=0))
    return largest
