"""Starts in front of the exit in a thin domain, or under a strong drift.

Few particles get from there to the reflecting arc, so R is exponentially small, and the sum
over modes loses it to rounding. Here R is instead the integral of its wall values against
the Poisson kernel of a wall that is all exit. That kernel is an integral of f_n over n, and
bending its path into the complex plane draws the small factor out.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from escape_core.geometry.domain import Domain, Exit
from escape_core.geometry.starts import Starts
from escape_core.numerics.error_control import Array
from escape_core.numerics.quadrature import graded
from escape_core.schemes.exact import Exact
from escape_core.schemes.transform import NOISE, Field

_DIAGONAL = np.exp(0.25j * np.pi)
_REACH = 42.0  # e-foldings


def in_shadow(domain: Domain, exit_: Exit, starts: Starts, p_size: float) -> Array:
    """Which starts of one cell `Shadow` can treat, for |p| up to ``p_size``."""
    decay = domain.shielding(3 * p_size)[0] * exit_.margin(starts.theta)[starts.angle]
    off_centre = np.isfinite(domain.depth(starts.r)[0, starts.radius])
    usable: Array = (decay > 1) & off_centre & (exit_.arc > 0)
    return usable


@dataclass(frozen=True)
class Shadow(Exact):
    """The exact method for one cell, at starts that are all `in_shadow`."""

    def transform(
        self, domain: Domain, starts: Starts | None, p: Array | None
    ) -> Callable[[int], Field]:
        assert starts is not None
        exit_, scale = self.exit, np.pi / self.exit.phi
        p_size = 0.0 if p is None else float(np.abs(p).max())
        rate = float(domain.shielding(2 * p_size)[0])
        near = exit_.margin(starts.theta)
        other = 2 * exit_.eps * scale - near
        half_arc = (exit_.phi - exit_.eps) * scale

        # R grows as the square root of the distance from the edge, so integrate over that root.
        reach = min(half_arc, _REACH / rate)
        rule = graded(np.sqrt(reach), 0.02 * np.sqrt(min(reach, 1 / rate, exit_.arc)), 24)
        along, lengths = rule.points**2, 2 * rule.points * rule.weights
        wall = Starts.grid(domain.wall[:, None], np.maximum(half_arc - along, 0) / scale)
        on_wall = Exact(exit_).transform(domain, wall, p)

        ray = graded(np.sqrt(2) * _REACH / near.min(), min(rate / 10, 1 / near.max()), 24)
        right = 1j * rate + ray.points * _DIAGONAL
        n = np.concatenate([right, -right.conj()])
        steps = np.concatenate([ray.weights * _DIAGONAL, ray.weights / _DIAGONAL])
        steps /= -2 * np.pi * np.expm1(2j * np.pi * n)  # adds the periodic images
        modes = domain.modes(np.concatenate([right, right.conj()]), starts.r, p)
        # A constant integrates to nothing, so f - 1 serves too, and keeps digits near the wall.
        hugging = domain.depth(starts.r)[:, :, None] * rate < 1
        radial = np.where(hugging, -modes.deficit, modes.profile)[:, starts.radius]
        kernel = radial * (steps * (_wave(near, n) + _wave(other, n)))[starts.angle]
        gather = lengths[:, None] * (_wave(along, n) + _wave(2 * half_arc - along, n))
        axial = domain.axial(starts.r, p)

        def field(size: int) -> Field:
            edge = on_wall(size)
            response = np.einsum("bin,tbn->tbi", kernel, edge.response @ gather)
            uncertain = edge.noise + 4 * NOISE * np.abs(edge.response[0])
            return replace(
                edge,
                particular=axial.particular[:, starts.radius],
                escape=axial.escape[:, starts.radius],
                response=response.real if p is None else response,
                noise=np.einsum("bin,bn->bi", np.abs(kernel), uncertain @ np.abs(gather)),
            )

        return field


def _wave(distance: Array, n: Array) -> Array:
    return np.exp(1j * np.outer(distance, n))
