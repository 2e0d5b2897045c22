"""Disks, sectors and annuli, with or without the radial drift μ/r."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from escape_core.geometry.base import Cells, Fault, Geometry, register
from escape_core.geometry.domain import Axial, Domain, Modes
from escape_core.geometry.ring import Ring
from escape_core.numerics.error_control import Array
from escape_core.numerics.special import exp_difference, mean_decay

STRONGEST_DRIFT = 1e4
_OUTSIDE = 64.0  # keeps the log-thicknesses for r_c > 1 apart from the others
_BAND = 8000  # entries, enough to repay a pass of the loop


def _distinct_pairs(first: Array, second: Array) -> tuple[Array, Array, Array]:
    """The distinct pairs, and which of them each given pair is."""
    if np.all(second == second[0]):
        values, inverse = np.unique(first, return_inverse=True)
        return values, np.full(values.size, second[0]), inverse
    pairs, inverse = np.unique(first + 1j * second, return_inverse=True)
    return pairs.real, pairs.imag, inverse


def _full_exit(r_c: Array, mu: Array) -> tuple[Array, Array]:
    """The wall flux and the area mean of the exit time when the whole wall is exit."""
    # Sweeps repeat each (r_c, μ) for many exits.
    r_c, mu, inverse = _distinct_pairs(r_c, mu)
    disk = r_c == 0
    far = np.log(np.where(disk, 0.5, r_c))
    flux = np.abs(far) * exp_difference(0.0, (2 + mu) * far)
    inner = np.stack([2 * far, (2 + mu) * far])
    nested = exp_difference(0.0, inner, (4 + mu) * far, 4 * far).sum(axis=0)
    mean = far**2 * nested / exp_difference(0.0, 2 * far)
    flux, mean = np.where(disk, 1 / (2 + mu), flux), np.where(disk, 0.25 / (2 + mu), mean)
    return flux[inverse], mean[inverse]


@dataclass(frozen=True)
class Polar(Domain):
    """Between the circles r = 1 and r = far, which is 0 for a disk."""

    mu: Array
    steady_flux: Array
    steady_mean: Array

    @property
    def _thickness(self) -> Array:
        return np.abs(np.log(self.far))

    @property
    def _drift_to_exit(self) -> Array:
        return np.where(self.far < 1, self.mu, -self.mu)

    def modes(self, n: Array, r: Array, p: Array | None) -> Modes:
        if p is None:
            return self._steady_modes(n, r)
        scale = self.phi[0] / np.pi
        slope, profile, deficit, zeros, _ = self._march(n / scale, r, p)
        return Modes(slope * scale, profile, deficit, zeros)

    def _steady_modes(self, n: Array, r: Array) -> Modes:
        """In t = |ln r| the solutions are exp(-fall t) and exp(rise t), with fall × rise = k²."""
        drifts, phis, kind = _distinct_pairs(self._drift_to_exit, self.phi)
        drift, scale = drifts[:, None], phis[:, None] / np.pi
        k_squared = (n / scale) ** 2
        order = np.sqrt(k_squared + drift**2 / 4)
        larger = order + np.abs(drift) / 2
        fall = np.where(drift > 0, k_squared / larger, larger)
        mix, thickness = fall**2 / k_squared, self._thickness[:, None]
        slope = (scale * fall)[kind]
        # The far wall's echo is the costly part, and high modes of thick cells have none.
        width = max(_BAND // len(self), 15)
        for first in range(0, n.size, width):
            band = slice(first, first + width)
            rows = np.flatnonzero(order[:, band].real.min(axis=1)[kind] * thickness[:, 0] < 22)
            own = kind[rows] if drifts.size > 1 else 0
            crossing = order[own, band] * (-2 * thickness[rows])
            echo = np.exp(crossing)
            lacking, thin = echo - 1, crossing[:, 0].real > -0.3
            lacking[thin] = np.expm1(crossing[thin])
            slope[rows, band] *= lacking / (-1 - mix[own, band] * echo)
        if not r.size:
            return Modes(slope, *np.empty((2, len(self), 0, n.size)))
        t = np.minimum(np.abs(np.log(r)), 1e200)[:, :, None]
        fall, order, mix = (part[kind, None] for part in (fall, order, mix))
        norm = 1 + mix * np.exp(-2 * order * thickness[:, None])
        detour = -2 * order * (thickness[:, None] - t)
        falling, rising = mean_decay(fall * t), mean_decay(fall / mix * t)
        deficit = fall * t * (falling - rising - rising * np.expm1(detour - fall * t))
        return Modes(slope, np.exp(-fall * t) * (1 + mix * np.exp(detour)) / norm, deficit / norm)

    def axial(self, r: Array | None, p: Array | None) -> Axial:
        scale = self.phi / np.pi
        if p is None:
            particular = self.steady_mean[:, None] if r is None else self._steady_time(r)
            one = np.ones_like(particular)
            flux = self.steady_flux * scale
            return Axial(np.zeros(len(self)), flux, one, 0 * one, particular, one)
        radii = np.empty((1, 0)) if r is None else r
        slope, profile, deficit, zeros, means = self._march(np.zeros(1), radii, p)
        profile, deficit = (profile[..., 0], deficit[..., 0]) if r is not None else means
        slope = slope[:, 0] * scale
        return Axial(slope, slope / p, profile, deficit, deficit / p[:, None], profile, zeros[:, 0])

    def _steady_time(self, r: Array) -> Array:
        mu, disk = self.mu[:, None], self.far[:, None] == 0
        s = np.log(np.where(disk, 1, r))
        beyond = np.log(np.where(disk, 1, self.far[:, None])) - s
        nearer = s**2 * exp_difference(0.0, 2 * s, (2 + mu) * s)
        farther = s * beyond * exp_difference(2 * s, (2 + mu) * s)
        annulus = nearer + farther * exp_difference(0.0, (2 + mu) * beyond)
        return np.where(disk, (1 - r) * (1 + r) / (4 + 2 * mu), annulus)

    def _march(self, k: Array, r: Array, p: Array) -> tuple[Array, Array, Array, Array, Array]:
        from escape_core.geometry.radial_ode import march  # Numba loads only when p is not 0

        far = float(np.log(self.far[0])) if self.far[0] else -np.inf
        depths, back = np.unique(np.minimum(np.abs(np.log(r[0])), abs(far)), return_inverse=True)
        slope, profile, deficit, zeros, means = march(
            k.astype(complex), p.astype(complex), float(self.mu[0]), far, np.copysign(depths, far)
        )
        return slope, profile[:, back], deficit[:, back], zeros, means

    def depth(self, r: Array) -> Array:
        depth: Array = np.abs(np.log(r)) * (np.pi / self.phi[:, None])
        return depth

    def gap(self, r: Array, angle: Array, t: Array) -> Array:
        distance = np.hypot(1 - r, 2 * np.sqrt(r) * np.sin(angle / 2))
        if self.far[0] < 1 and self.mu[0]:
            distance = np.minimum(distance, 0.75)  # the drift has no bound near the centre
        speed = np.abs(self.mu) / np.minimum(np.maximum(1 - distance, self.far), 1)
        gap: Array = np.maximum(distance - np.outer(t, np.nan_to_num(speed)), 0)
        return gap

    def smooth_beyond(self, p_size: float) -> Array:
        own = np.abs(self.mu) / 2 + np.sqrt(p_size)
        return np.maximum(4 * own, 18 / self._thickness + own) * self.phi / np.pi

    def resonant_below(self, p_size: float) -> float:
        return float(np.sqrt(p_size) * np.max(np.maximum(self.far, 1) * self.phi / np.pi))

    def area_density(self, r: Array) -> Array:
        return r

    def shielding(self, p_size: float) -> Array:
        drift, thickness = self._drift_to_exit, self._thickness
        plain = (np.pi / 2 / thickness) ** 2
        lowest = np.where(drift >= 0, plain + drift**2 / 4, plain * np.exp(drift * thickness))
        left = 0.81 * lowest - p_size * np.maximum(self.far, 1) ** 2
        rate: Array = np.sqrt(np.fmax(left, 0)) * self.phi / np.pi
        return rate

    def lift(self, r: Array) -> Array:
        lift: Array = np.maximum(self._drift_to_exit, 0)[:, None] / 2 * np.abs(np.log(r))
        return lift

    def has_drift(self) -> Array:
        drifting: Array = self.mu != 0
        return drifting

    def is_disk(self) -> Array:
        plain: Array = (self.far == 0) & (self.mu == 0)
        return plain

    def transport(self) -> tuple[float, float]:
        return max(float(self._drift_to_exit[0]) / 2, 0.0), float(self._thickness[0])


@dataclass(frozen=True)
class _Round(Geometry):
    periodic_in_theta: ClassVar[bool] = True

    @classmethod
    def general_form(cls) -> tuple[type[Geometry], dict[str, float]]:
        return Annulus, {"r_c": 0.0, "phi": np.pi}

    @classmethod
    def faults(cls, cells: Cells) -> Iterator[Fault]:
        yield from super().faults(cells)
        mu = cells["mu"]
        r_c = cells.get("r_c", np.zeros_like(mu))
        yield r_c < 0, "r_c cannot be negative"
        yield np.abs(mu) > STRONGEST_DRIFT, f"|mu| cannot exceed {STRONGEST_DRIFT:g}"
        yield (r_c == 0) & (mu <= -2), "the mean exit time diverges for mu <= -2 with r_c = 0"

    @classmethod
    def domains(cls, cells: Cells) -> Iterator[tuple[Array, Domain]]:
        mu, phi = cells["mu"], cls.half_wall(cells)
        r_c = cells.get("r_c", np.zeros_like(mu))
        wall = np.ones_like(mu)
        if (rows := np.flatnonzero(r_c != 1)).size:
            flux, mean = _full_exit(r_c[rows], mu[rows])
            yield rows, Polar(phi[rows], wall[rows], r_c[rows], mu[rows], flux, mean)
        if (rows := np.flatnonzero(r_c == 1)).size:
            yield rows, Ring(phi[rows], wall[rows], wall[rows])


@register
@dataclass(frozen=True)
class Disk(_Round):
    """The unit disk, with the exit centred on θ = π.

    Parameters
    ----------
    eps
        The exit's half-width, in (0, π].
    mu
        The strength of the radial drift μ/r; positive is outward. It must exceed -2.
    """

    mu: float = 0.0


@register
@dataclass(frozen=True)
class Sector(_Round):
    """The unit sector 0 <= θ <= 2φ, with the exit centred on θ = φ.

    With ``phi = π/m`` this is also a disk with m evenly spaced exits.

    Parameters
    ----------
    eps
        The exit's half-width, in (0, φ].
    phi
        Half the opening angle, in (0, π].
    mu
        The strength of the radial drift μ/r; positive is outward. It must exceed -2.
    """

    phi: float
    mu: float = 0.0


@register
@dataclass(frozen=True)
class Annulus(_Round):
    """The region between r = 1, which has the exit, and a reflecting wall at ``r_c``.

    Parameters
    ----------
    eps
        The exit's half-width, in (0, φ].
    r_c
        0 is a disk and 1 a ring of no width. Above 1 the exit is on the inner wall.
    mu
        The strength of the radial drift μ/r; positive is outward.
    phi
        Half the opening angle, in (0, π].
    """

    r_c: float
    mu: float = 0.0
    phi: float = np.pi

    thickness_axis: ClassVar[str | None] = "r_c"

    @classmethod
    def log_thickness(cls, values: Array) -> Array:
        return np.log(np.abs(np.log(values))) + _OUTSIDE * (values > 1)

    @classmethod
    def from_log_thickness(cls, places: Array) -> Array:
        outside = places > _OUTSIDE - 40
        return np.exp(np.where(outside, np.exp(places - _OUTSIDE), -np.exp(places)))
