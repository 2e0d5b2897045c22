"""Starts in front of the exit in a thin domain, or under a strong drift.

Few particles get from there to the reflecting arc, so R is exponentially small, and the sum
over modes loses it to rounding. Here R is instead the integral of its wall values against
the Poisson kernel of a wall that is all exit. That kernel is an integral of f_n over n, and
bending its path into the complex plane draws the small factor out.
"""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from escape_core.interfaces.transform import NOISE
from escape_core.numerics.arrays import Array
from escape_core.numerics.quadrature import graded
from escape_core.solvers.modes.exact import Exact
from escape_core.solvers.modes.starts import SeparableStarts
from escape_core.solvers.modes.transform import Field, Request

_DIAGONAL = np.exp(0.25j * np.pi)
_REACH = 42.0  # e-foldings


def are_shielded(request: Request, p_size: Array | float) -> Array:
    """Which [set, point] `Shielded` can treat, for |p| up to ``p_size``."""
    domain = request.domain
    exits = request.exits
    starts = request.starts
    decay = domain.shielding(3 * p_size)[:, None] * exits.perfect_margin(starts.theta)
    off_centre = np.isfinite(domain.depth(starts.r))[:, starts.radius]
    possible = exits.plain and not exits.whole and domain.dimension == 2
    return np.asarray((decay[:, starts.angle] > 1) & off_centre & possible)


@dataclass(frozen=True)
class Shielded(Exact):
    """The exact method for one parameter set, at starts that `are_shielded`."""

    @cached_property
    def _parts(self) -> tuple[Exact, Array, Array]:
        """The scheme on the reflecting arc, and the kernel as two factors."""
        request = self.request
        starts = self.request.starts
        domain = request.domain
        exits = request.exits
        eps = float(exits.eps[0, 0])
        scale = np.pi / float(exits.phi[0])
        rate = float(domain.shielding(2 * request.p_size)[0])
        near = exits.perfect_margin(starts.theta)[0]
        other = 2 * eps * scale - near
        half_arc = (exits.phi[0] - eps) * scale

        # R grows as the square root of the distance from the edge, so integrate over that root.
        reach = min(half_arc, _REACH / rate)
        rule = graded(np.sqrt(reach), 0.02 * np.sqrt(min(reach, 1 / rate, exits.arcs[0, 0])), 24)
        along = rule.points**2
        lengths = 2 * rule.points * rule.weights
        wall = SeparableStarts.grid(
            r=domain.wall[:, None], theta=np.maximum(half_arc - along, 0)[None] / scale
        )

        ray = graded(np.sqrt(2) * _REACH / near.min(), min(rate / 10, 1 / near.max()), 24)
        right = 1j * rate + ray.points * _DIAGONAL
        n = np.concatenate([right, -right.conj()])
        steps = np.concatenate([ray.weights * _DIAGONAL, ray.weights / _DIAGONAL])
        steps /= -2 * np.pi * np.expm1(2j * np.pi * n)  # adds the periodic images
        modes = domain.modes(np.concatenate([right, right.conj()]), starts.r, request.p)
        # A constant integrates to nothing, so f - 1 serves too, and keeps digits near the wall.
        hugging = domain.depth(starts.r)[:, :, None] * rate < 1
        radial = np.where(hugging, -modes.deficit[0], modes.profile[0])[:, starts.radius]
        kernel = radial * (steps * (_wave(near, n) + _wave(other, n)))[starts.angle]
        gather = lengths[:, None] * (_wave(along, n) + _wave(2 * half_arc - along, n))
        return Exact(replace(request, start=wall)), kernel, gather

    def field(self, size: int, rows: Any = slice(None), points: Any = slice(None)) -> Field:
        on_wall, kernel, gather = self._parts
        edge = on_wall.field(size)
        kernel = kernel[:, points]
        radius = self.radius(points)
        response = np.einsum("pin,tcpn->tcpi", kernel, edge.response @ gather)
        uncertain = edge.noise + 4 * NOISE * np.abs(edge.response[0])
        response = response.real if self.request.p is None else response
        noise = np.einsum("pin,cpn->cpi", np.abs(kernel), uncertain @ np.abs(gather))
        axial = self.axial
        slope = self.axial.slope[..., None]
        direct = axial.profile[..., radius]
        arrival = direct - slope * response, NOISE * np.abs(direct) + np.abs(slope) * noise
        density = partial(self.leaving, axial, radius, (response, noise), arrival)
        return Field(axial.particular[..., radius], edge.flux, response, noise, density)


def _wave(distance: Array, n: Array) -> Array:
    return np.exp(1j * np.outer(distance, n))
