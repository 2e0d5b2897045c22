"""Domains of no thickness, which need no expansion: a circle, and a sphere's surface.

However weakly an exit reacts, it is perfect in this limit. A closed one is none.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from escape_core.interfaces.transform import NOISE
from escape_core.numerics.arrays import Array
from escape_core.solvers.modes.radial.strip import crossing, slab, slab_flux, wavenumber
from escape_core.solvers.modes.transform import Coupling, Field, Request, Scheme

_AT_REST = 1e-150  # a p that stands for 0: the sphere's functions keep their digits down to it


@dataclass(frozen=True)
class Surface(Scheme):
    def coupling(self, size: int, rows: Any, points: Array) -> Coupling:
        """C in the ring's scaling, from the mean."""
        mean = self.field(size, rows).response[..., 0]
        axial = self.axial.take(rows)
        return Coupling(mean / (axial.flux - axial.slope * mean))

    def field(self, size: int, rows: Any = slice(None), points: Any = slice(None)) -> Field:
        request = self.request.take(rows)
        solve = _on_circle if request.domain.dimension == 2 else _on_sphere
        value, leaving, rates_below = solve(request, points)
        noise = NOISE * np.abs(value)
        error_bound = NOISE * np.abs(leaving)
        if request.domain.dimension == 3:  # its steps round more, and it leaves as 1 - what is lost
            noise = 8 * noise
            if request.through != 0:
                error_bound = error_bound + 8 * NOISE * np.abs(1 - leaving)
        flux = np.ones((*value.shape[:2], 1))
        return Field(
            0 * value, flux, value[None], noise, lambda: (leaving[None], error_bound), rates_below
        )


def _on_circle(request: Request, points: Any) -> tuple[Array, Array, Array]:
    """Each gap between two exits is a segment that absorbs at both ends.

    Returns the transforms of the survival and of the density, and the count of rates.
    """
    exits = request.exits.open_ones()
    numbers = np.flatnonzero(request.exits.kappa[0]) + 1
    k = wavenumber(np.zeros(1), request.p)
    order, gaps = exits.gaps()
    gaps = np.maximum(gaps, 0)
    circle = 2 * exits.phi[:, None, None]
    half_waves = np.abs(k.imag) * gaps[:, None] / np.pi
    # One exit keeps only the even modes.
    rates_below = np.floor(half_waves if request.exits.count > 1 else (half_waves + 1) / 2).sum(
        axis=-1
    )
    opens = (numbers[order] == request.through) | (request.through is None)
    closes = np.roll(opens, -1, axis=1)
    if request.start.is_uniform:
        half = gaps[:, None] / 2
        on_exit = 2 * np.take_along_axis(exits.eps, order, axis=1) * opens
        leaving = slab_flux(k, half) * (1.0 * opens + closes)[:, None] + on_exit[:, None]
        value, leaving = (
            each.sum(axis=-1, keepdims=True) / circle
            for each in (2 * half * slab(k, half, None), leaving)
        )
        return value, leaving, rates_below
    theta = request.starts.theta[:, request.starts.angle[points]]
    if request.exits.count == 1:
        gap = np.zeros(theta.shape, int)
        away = -exits.margins(theta)[:, 0] * exits.phi[:, None] / np.pi
    else:
        begins = np.take_along_axis(exits.at + exits.eps, order, axis=1)
        past = (theta[:, None] - begins[:, :, None]) % (2 * np.pi)
        gap = past.argmin(axis=1)
        away = past.min(axis=1)
    length, first, second = (
        np.take_along_axis(x, gap, axis=1)[:, None] for x in (gaps, opens, closes)
    )
    away = np.clip(away[:, None], 0, length)
    leaving = first * crossing(k, length, length - away) + second * crossing(k, length, away)
    return slab(k, length / 2, np.minimum(away, length - away)), leaving, rates_below


def _on_sphere(request: Request, points: Any) -> tuple[Array, Array, Array]:
    from escape_core.solvers.modes.radial.sphere_ode import march_on_sphere

    exits = request.exits
    p = np.full((len(exits.phi), 1), _AT_REST) if request.p is None else request.p
    away: Any = 0.0
    if not request.start.is_uniform:
        starts = request.starts
        away = np.maximum(-exits.margins(starts.theta), 0)[..., starts.angle[points]]
    arguments = np.broadcast_arrays(p[:, :, None].astype(complex), exits.eps[:, :, None], away)
    marched = march_on_sphere(*(np.array(each, order="C").ravel() for each in arguments))
    deficits, losses, zeros = (each.reshape(arguments[0].shape) for each in marched)
    lost = losses if request.start.is_uniform else deficits
    value = lost / p[:, :, None]
    leaving = np.zeros_like(lost) if request.through == 0 else 1 - lost
    if request.p is None:
        value = value.real
        leaving = leaving.real
    return value, leaving, zeros[..., 0]
