"""Rectangles and channels, whose radial functions are hyperbolic."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from escape_core.geometry.base import Cells, Fault, Geometry, register
from escape_core.geometry.domain import Axial, Domain, Modes
from escape_core.numerics.error_control import Array
from escape_core.numerics.quadrature import gauss
from escape_core.numerics.special import mean_decay

LIDS = ("no_slip", "free")


def wavenumber(n: Array, p: Array | None) -> Array:
    """√(n² + p), indexed [problem, n]."""
    return n[None, :] if p is None else np.sqrt(n**2 + p[:, None].astype(complex))


def slab(k: Array, width: Array, y: Array | None) -> tuple[Array, Array]:
    """P and 1 - k²P for P'' - k²P = -1, with P(0) = 0 and P'(width) = 0, or their means."""
    echo = 1 + np.exp(-2 * k * width)
    if y is not None:
        image = 2 * width - y
        particular = y * image * mean_decay(k * y) * mean_decay(k * image) / echo
        return particular, (np.exp(-k * y) + np.exp(-k * image)) / echo
    escape = 2 * mean_decay(2 * k * width) / echo
    # 1 - tanh(x)/x cancels at small x, where P is smooth enough for one Gauss rule.
    gentle = np.abs(k * width) < 1
    nodes, weights = gauss(10)
    integrated = slab(k, width, width * (1 + nodes) / 2)[0] @ weights[:, None] / 2
    return np.where(gentle, integrated, (1 - escape) / np.where(gentle, 1, k**2)), escape


@dataclass(frozen=True)
class Strip(Domain):
    """0 <= r <= wall, reflecting at r = 0."""

    # Zeros of f_n lie this many half-waves, plus whole ones, from the far wall.
    first_zero: ClassVar[float] = 0.5

    def _waves(self, k: Array, y: Array) -> tuple[Array, Array, Array]:
        width = self.wall[:, None]
        slope = -k * np.expm1(-2 * k * width) / (1 + np.exp(-2 * k * width))
        particular, profile = slab(k[:, None], width[:, None], y[:, :, None])
        return slope, profile, k[:, None] ** 2 * particular

    def _slab_width(self) -> Array:
        return self.wall[:, None]

    def _zeros(self, k: Array) -> Array:
        half_waves = np.abs(k.imag) * self.wall[:, None] / np.pi
        zeros: Array = np.floor(half_waves + 1 - self.first_zero).astype(int)
        return zeros

    def modes(self, n: Array, r: Array, p: Array | None) -> Modes:
        k = wavenumber(n, p)
        return Modes(*self._waves(k, self.depth(r)), None if p is None else self._zeros(k))

    def axial(self, r: Array | None, p: Array | None) -> Axial:
        k = wavenumber(np.zeros(1), p)
        y = np.empty((len(self), 0)) if r is None else self.depth(r)
        slope, profile, deficit = (part[..., 0] for part in self._waves(k, y))
        width = self._slab_width()
        particular, escape = slab(k, width, None if r is None else y)
        flux = 2 * width * mean_decay(2 * k * width) / (1 + np.exp(-2 * k * width))
        if r is None:
            profile = flux / self.wall[:, None]  # Green's identity
            deficit = 1 - profile
        return Axial(slope, flux[:, 0], profile, deficit, particular, escape, self._zeros(k)[:, 0])

    def depth(self, r: Array) -> Array:
        depth: Array = self.wall[:, None] - r
        return depth

    def gap(self, r: Array, angle: Array, t: Array) -> Array:
        return np.broadcast_to(np.hypot(self.wall - r, angle), (t.size, r.size))

    def smooth_beyond(self, p_size: float) -> Array:
        return np.maximum(4 * np.sqrt(p_size), 18 / self.wall + np.sqrt(p_size))

    def resonant_below(self, p_size: float) -> float:
        return float(np.sqrt(p_size))

    def shielding(self, p_size: float) -> Array:
        rate: Array = np.sqrt(np.maximum((0.45 * np.pi / self.wall) ** 2 - p_size, 0))
        return rate


@dataclass(frozen=True)
class CoveredStrip(Strip):
    """A strip whose field also vanishes at r = 0."""

    first_zero: ClassVar[float] = 1.0

    def _waves(self, k: Array, y: Array) -> tuple[Array, Array, Array]:
        width = self.wall[:, None]
        norm = width * mean_decay(2 * k * width)
        slope = (1 + np.exp(-2 * k * width)) / (2 * norm)
        k, y, width, norm = k[:, None], y[:, :, None], width[:, None], norm[:, None]
        profile = np.exp(-k * y) * (width - y) * mean_decay(2 * k * (width - y)) / norm
        deficit = y * mean_decay(k * y) * (1 + np.exp(-k * (2 * width - y))) / (2 * norm)
        return slope, profile, deficit

    def _slab_width(self) -> Array:
        return self.wall[:, None] / 2

    def gap(self, r: Array, angle: Array, t: Array) -> Array:
        nearest: Array = np.minimum(super().gap(r, angle, t), r)
        return nearest

    def absorbs_at(self, r: Array) -> Array:
        on_lid: Array = r == 0
        return on_lid


@register
@dataclass(frozen=True)
class Rectangle(Geometry):
    """The rectangle 0 <= r <= depth, 0 <= θ <= 2π, with the exit centred in the side r = depth.

    Parameters
    ----------
    eps
        The exit's half-width, in (0, π].
    depth
        The length of the sides that have no exit.
    """

    depth: float

    thickness_axis: ClassVar[str | None] = "depth"

    @classmethod
    def faults(cls, cells: Cells) -> Iterator[Fault]:
        yield from super().faults(cells)
        yield cells["depth"] <= 0, "depth must be positive"

    @classmethod
    def domains(cls, cells: Cells) -> Iterator[tuple[Array, Domain]]:
        depth = cells["depth"]
        covered = cells["lid"] == "no_slip" if "lid" in cells else np.zeros(depth.size, bool)
        for family, chosen in ((Strip, ~covered), (CoveredStrip, covered)):
            rows = np.flatnonzero(chosen)
            if rows.size:
                yield rows, family(np.full(rows.size, np.pi), depth[rows], np.zeros(rows.size))


@register
@dataclass(frozen=True)
class Channel(Rectangle):
    """One period, 2π wide, of a channel whose floor (r = depth) has shear-free grooves.

    Parameters
    ----------
    eps
        The half-width of the no-slip strip between two grooves, in (0, π].
    depth
        The distance from the lid (r = 0) to the floor.
    lid
        ``"no_slip"`` or ``"free"``.
    """

    lid: str = "no_slip"

    periodic_in_theta: ClassVar[bool] = True

    @classmethod
    def faults(cls, cells: Cells) -> Iterator[Fault]:
        yield from super().faults(cells)
        yield ~np.isin(cells["lid"], LIDS), "lid must be 'no_slip' or 'free'"
