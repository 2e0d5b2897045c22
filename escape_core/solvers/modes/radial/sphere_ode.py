"""Diffusion on a sphere's surface: the Legendre function with Δf = pf, by Taylor-series steps.

With x = sin²(θ/2) and y = 1 - x the equation is (x y f')' = p f. Both x and y are carried,
so that either keeps its digits near its pole.
"""

import cmath
import math

import numpy as np

from escape_core.numerics.arrays import Array
from escape_core.numerics.compiled import compiled, helper

_NEGLIGIBLE = 40.0  # e-foldings


@helper
def _step(
    gain: complex, p: complex, x: float, y: float, h: float
) -> tuple[complex, complex, complex]:
    """From f = 1 and f' = gain, go to x + h: the change in f, h f', and the change's mean."""
    current = 1 + 0j
    latest = gain * h
    change = latest
    slope = latest
    mean = latest / 2
    for i in range(80):
        if x:
            term = (p + i * (i + 1)) * (h * h) * current - ((i + 1) ** 2 * (y - x) * h) * latest
            term *= 1 / (x * y * (i + 1) * (i + 2))
        else:  # the hypergeometric series
            term = latest * (p + (i + 1) * (i + 2)) * (h / (i + 2) ** 2)
        current = latest
        latest = term
        change = change + term
        slope = slope + (i + 2) * term
        mean = mean + term * (1 / (i + 3))
        if i > 3 and abs(current.real) + abs(current.imag) < 1e-17 * (
            abs(slope.real) + abs(slope.imag)
        ):
            break
    return change, slope, mean


@compiled
def march_on_sphere(ps: Array, eps: Array, away: Array) -> tuple[Array, Array, Array]:
    """For starts an angle ``away`` from a cap of half-angle ``eps``, all as flat arrays.

    With f = 1 on the cap's rim: 1 - f at the start, the integral of 1 - f over the share of the
    sphere outside the cap, and the zeros of a real f.
    """
    deficits = np.ones(ps.size, np.complex128)
    losses = np.zeros(ps.size, np.complex128)
    zeros = np.zeros(ps.size, np.int32)
    for i in range(ps.size):
        p = ps[i]
        pace = cmath.sqrt(ps[i])
        reach = _NEGLIGIBLE / (pace.real + 1e-300)
        begin = min(eps[i] + reach + min(away[i], reach), np.pi)  # from the cap's centre
        x = math.sin((np.pi - begin) / 2) ** 2
        y = math.sin(begin / 2) ** 2
        gain = pace / math.sqrt(x * y) if x else p
        lost = x + 0j
        loss = 0j
        for stop in range(2):
            angle = min(eps[i] + (0.0 if stop else min(away[i], reach)), np.pi)
            left = math.sin((begin - angle) / 2) * math.sin((begin + angle) / 2)
            goal = math.sin(angle / 2) ** 2
            loss = 0j
            while left > 0:
                # Within a third of the way to a singular pole, and under half a wave.
                h = min(0.3 * min(x, y), 2.2 * math.sqrt(x * y / (abs(p) + 1e-300)))
                h = min(h if x else min(0.3, 1 / (abs(p) + 1e-300)), left)
                change, slope, mean = _step(gain, p, x, y, h)
                zeros[i] += (1 + change).real < 0
                shrink = 1 / (1 + change)
                gain = slope * shrink / h
                loss = (loss + change) * shrink
                lost = (lost + change * (x + h) - mean * h) * shrink
                x = x + h
                left = left - h
                y = goal + left
            begin = angle
        deficits[i] = loss if away[i] < reach else 1
        losses[i] = lost
    return deficits, losses, zeros
