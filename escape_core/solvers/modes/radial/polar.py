"""The radial functions between two circles or spheres.

The dimension only adds d - 2 to the drift, turns k² = n² into n(n + 1), and weights the mean.
"""

from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from escape_core.numerics.arrays import Array
from escape_core.numerics.cache import CACHE
from escape_core.numerics.rows import distinct_rows
from escape_core.numerics.special import exp_difference, mean_decay
from escape_core.solvers.modes.radial.domain import Axial, Domain, Modes, wall_weights

_LEAST_EXPONENT = -60.0  # exponents are held here: far below rounding, and clear of slow underflow
_MOST_KEPT = 2**19  # slopes, in one entry of the cache
_SWEPT = 20.0  # √|p| × thickness up to which P is swept, since 1 - f - h would cancel


@dataclass(frozen=True)
class Polar(Domain):
    """Between r = 1 and r = far, which is 0 for a disk or ball. All far walls react, or none."""

    mu: Array

    is_compiled: ClassVar[bool] = True

    @property
    def _thickness(self) -> Array:
        return np.abs(np.log(self.far))

    @property
    def _outward(self) -> Array:
        """The drift in ln r, curvature included."""
        return self.mu + (self.dimension - 2)

    @property
    def _drift_to_exit(self) -> Array:
        return np.where(self.far < 1, self._outward, -self._outward)

    def _k_squared(self, n: Array, phi: Array) -> Array:
        return np.asarray(n * (n + self.dimension - 2) * (np.pi / phi[:, None]) ** 2)

    def modes(self, n: Array, r: Array, p: Array | None) -> Modes:
        # Sweeps repeat each shape for many exits.
        at = () if p is None else (p.real, p.imag)
        table = np.column_stack([self.far, self.mu, self.phi, self.kappa_far, r, *at])
        first, kind = distinct_rows(table)
        if 3 * first.size < 2 * len(self):
            distinct = self.take(first).modes(n, r[first], None if p is None else p[first])
            parts: Any = (x if x is None else x[kind] for x in vars(distinct).values())
            return Modes(*parts)
        if p is None:
            return self._steady_modes(n, r)
        if r.size or not np.iscomplexobj(p) or p.size * n.size > _MOST_KEPT:
            return self._transient_modes(n, r, p)
        # So do the blocks of a sweep, each of which has its own exit.
        form = (type(self), self.dimension, self.underflow_cutoff, table.shape)
        key = (*form, table.tobytes(), n.tobytes())
        return CACHE.part(key, lambda: self._transient_modes(n, r, p))

    def _transient_modes(self, n: Array, r: Array, p: Array) -> Modes:
        slope, profile, deficit, zeros, _ = self._integrate(self._k_squared(n, self.phi), r, p, 0)
        slope *= self.phi[:, None, None] / np.pi
        return Modes(slope, profile, deficit, None if np.iscomplexobj(p) else zeros)

    def _steady_modes(self, n: Array, r: Array) -> Modes:
        """In t = |ln r| the solutions are exponentials, whose two rates multiply to k²."""
        drift = self._drift_to_exit
        phi = self.phi
        if (drift == drift[0]).all() and (phi == phi[0]).all():
            drift = drift[:1]
            phi = phi[:1]
        drift = drift[:, None]
        k_squared = self._k_squared(n, phi)
        order = np.sqrt(k_squared + drift**2 / 4)
        larger = order + np.abs(drift) / 2
        decay_rate = np.where(drift > 0, k_squared / larger, larger)
        growth_rate = k_squared / decay_rate
        thickness = self._thickness[:, None]
        reacts = bool(self.kappa_far.any())
        a, b = wall_weights((self.kappa_far * self.far)[:, None])

        def lacking(distance: Array, order: Array) -> Array:
            """1 - exp(-2 order distance): what the far wall's reflection leaves."""
            exponent = order * (-2 * np.minimum(distance, 1e200))
            return -np.expm1(
                exponent if np.iscomplexobj(order) else np.maximum(exponent, _LEAST_EXPONENT)
            )

        left = lacking(thickness, order)
        norm = growth_rate + decay_rate * (1 - left)
        slope = k_squared * left
        if reacts:
            norm = a * norm + b * left
            slope = a * slope + b * (decay_rate + growth_rate * (1 - left))
        slope = (slope / norm * (phi[:, None] / np.pi))[:, None]
        if not r.size:
            return Modes(slope, *np.empty((2, len(self), 1, 0, n.size)))
        t = np.minimum(np.abs(np.log(r)), 1e200)[:, :, None]
        decay_rate, growth_rate, order, norm, a, b = (
            x[:, None] for x in (decay_rate, growth_rate, order, norm, a, b)
        )
        behind = np.maximum(thickness[:, None] - t, 0)
        left = lacking(behind, order)
        decayed = np.exp(-decay_rate * t)
        falling = decay_rate * t * mean_decay(decay_rate * t)
        rising = t * mean_decay(growth_rate * t)
        profile = growth_rate + decay_rate * (1 - left)
        deficit = growth_rate * (
            falling - decay_rate * rising + decay_rate * rising * (falling + decayed * left)
        )
        if reacts:
            profile = a * profile + b * left
            deficit = a * deficit + b * (falling + decayed * (1 - left) * growth_rate * rising)
        return Modes(slope, (decayed * profile / norm)[:, None], (deficit / norm)[:, None])

    def axial(self, r: Array | None, p: Array | None) -> Axial:
        scale = self.phi[:, None] / np.pi
        reacts = self.kappa_far.any()
        if p is None and not reacts:
            flux, mean = self._steady_means()
            particular = mean[:, None, None] if r is None else self._steady_time(r)[:, None]
            one = np.ones_like(particular)
            none = np.zeros((len(self), 1))
            return Axial(none, flux[:, None] * scale, one, 0 * one, particular, 0 * one, none)
        at = np.zeros((len(self), 1)) if p is None else p
        slope, profile, deficit, zeros, _ = self._mode_0(r, at)
        far_share = 0 * profile
        far_flux = 0 * slope
        flux = slope / at
        particular = deficit / at[:, :, None]
        if reacts:
            far_share, far_flux, flux, particular = self._with_far_wall(
                r, at, slope, profile, deficit
            )
        parts = [
            slope * scale,
            flux * scale,
            profile,
            deficit,
            particular,
            far_share,
            far_flux * scale,
        ]
        return Axial(*(each.real if p is None else each for each in parts), zeros)  # type: ignore[call-arg]

    def _mode_0(self, r: Array | None, p: Array) -> tuple[Array, Array, Array, Array, Array]:
        radii = np.empty((len(self), 0)) if r is None else r
        k_squared = np.zeros((len(self), 1))
        slope, profile, deficit, zeros, extras = self._integrate(
            k_squared, radii, p, self.dimension
        )
        profile, deficit = (
            extras[:2, :, :, None] if r is None else (profile[..., 0], deficit[..., 0])
        )
        return slope[..., 0], profile, deficit, zeros[..., 0], extras[2]

    def _with_far_wall(
        self, r: Array | None, p: Array, slope: Array, profile: Array, deficit: Array
    ) -> tuple[Array, Array, Array, Array]:
        """h, its flux, P's flux and P. h is mode 0 as seen from the far wall."""
        from escape_core.solvers.modes.radial.source_ode import sweep_source

        far = self.far[:, None]
        absorbing = np.full(len(self), np.inf)
        mirrored = replace(self, far=1 / self.far, kappa_far=absorbing)
        # Depths from the far wall, taken so that a start on either wall stays exactly on it.
        radii = None if r is None else np.where(r == 1, mirrored.far[:, None], r / far)
        back_slope, share, missing, _, far_flux = mirrored._mode_0(radii, p * far**2)
        a, b = wall_weights(self.kappa_far[:, None] * far)
        held, free = (x / (b + a * back_slope) for x in (b, a * back_slope))
        far_share = held[:, :, None] * share
        far_flux = held * far_flux
        missing = free[:, :, None] + held[:, :, None] * missing  # 1 - h
        nearer_far = np.abs(far_share) > np.abs(profile)
        flux = (slope - far_flux) / p
        particular = np.where(nearer_far, missing - profile, deficit - far_share) / p[:, :, None]
        row, i = np.nonzero(np.sqrt(np.abs(p)) * np.abs(1 - far) <= _SWEPT)
        depths, back = self._depths(np.empty((len(self), 0)) if r is None else r)
        shape = self._outward[row], np.log(self.far[row]), self.kappa_far[row], depths[row]
        values, flux[row, i], means = sweep_source(
            p[row, i].astype(complex), *shape, self.dimension
        )
        particular[row, i] = (
            means[:, None] if r is None else np.take_along_axis(values, back[row], 1)
        )
        return far_share, far_flux, flux, particular

    def _steady_means(self) -> tuple[Array, Array]:
        """P's flux and mean at p = 0. Nested integrals of exponentials are divided differences."""
        first, kind = distinct_rows(np.column_stack([self.far, self.mu]))  # sweeps repeat them
        rate = 2 + self._outward[first]
        d = self.dimension
        solid = self.far[first] == 0
        far = np.log(np.where(solid, 0.5, self.far[first]))
        flux = np.abs(far) * exp_difference(0.0, rate * far)
        inner = np.stack([d * far, rate * far])
        nested = exp_difference(0.0, inner, (d + rate) * far, (d + 2) * far).sum(axis=0)
        mean = far**2 * nested / exp_difference(0.0, d * far)
        return np.where(solid, 1 / rate, flux)[kind], np.where(solid, 1 / (d + 2) / rate, mean)[
            kind
        ]

    def _steady_time(self, r: Array) -> Array:
        rate = 2 + self._outward[:, None]
        solid = self.far[:, None] == 0
        s = np.log(np.where(solid, 1, r))
        beyond = np.log(np.where(solid, 1, self.far[:, None])) - s
        nearer = s**2 * exp_difference(0.0, 2 * s, rate * s)
        farther = s * beyond * exp_difference(2 * s, rate * s)
        hollow = nearer + farther * exp_difference(0.0, rate * beyond)
        return np.where(solid, (1 - r) * (1 + r) / (2 * rate), hollow)

    def _depths(self, r: Array) -> tuple[Array, Array]:
        """ln r, nearest the wall first, and the order that undoes the sorting."""
        far = np.log(self.far)[:, None]
        depths = np.minimum(np.abs(np.log(r)), np.abs(far))
        order = np.argsort(depths, axis=1)
        ordered = np.take_along_axis(depths, order, 1)
        # The integration knows only the last point as the centre, so any other is read from there.
        back = np.where(np.isinf(depths), r.shape[1] - 1, np.argsort(order, axis=1))
        ordered[:, :-1] = np.maximum.accumulate(np.nan_to_num(ordered[:, :-1], posinf=0), axis=1)
        return np.copysign(ordered, far), back

    def _integrate(
        self, k_squared: Array, r: Array, p: Array, dimension: int
    ) -> tuple[Array, Array, Array, Array, Array]:
        from escape_core.solvers.modes.radial.radial_ode import integrate  # loads Numba

        depths, back = self._depths(r)
        mu, far, kappa, depths = (
            np.array(x, order="C")
            for x in (self._outward, np.log(self.far), self.kappa_far, depths)
        )
        slope, profile, deficit, zeros, extras = integrate(
            np.array(k_squared, complex, order="C"),
            np.array(p, complex, order="C"),
            *(mu, far, kappa, depths),
            dimension,
            self.underflow_cutoff,
        )
        if (back != np.arange(back.shape[1])).any():
            row, i = np.ogrid[: len(self), : p.shape[1]]
            index = row[..., None], i[..., None], back[:, None]
            profile = profile[index]
            deficit = deficit[index]
        return slope, profile, deficit, zeros, extras

    def depth(self, r: Array) -> Array:
        return np.asarray(np.abs(np.log(r)) * (np.pi / self.phi[:, None]))

    def gap(self, r: Array, angle: Array, t: Array) -> Array:
        far = self.far[:, None]
        mu = self.mu[:, None]
        distance = np.hypot(1 - r, 2 * np.sqrt(r) * np.sin(angle / 2))
        # The drift has no bound near the centre, so paths count only while they keep off it.
        distance = np.where((far < 1) & (mu != 0), np.minimum(distance, 0.75), distance)
        inmost = np.minimum(np.maximum(1 - distance, far), 1)
        inmost = np.where(self.kappa_far[:, None] > 0, np.minimum(far, 1), inmost)
        speed = np.nan_to_num(np.abs(mu) / inmost)
        distance = np.minimum(distance, self._gap_to_far_wall(r))
        return np.asarray(np.maximum(distance[:, None] - t[:, :, None] * speed[:, None], 0))

    def smooth_beyond(self, p_size: Array | float) -> Array:
        # Four times the branch points' distance, and past a reflection of exp(-36).
        branch_distance = np.abs(self._outward) / 2 + np.sqrt(p_size)
        return np.asarray(
            np.maximum(4 * branch_distance, 18 / self._thickness + branch_distance)
            * self.phi
            / np.pi
        )

    def resonant_below(self, p_size: Array) -> Array:
        return np.asarray(np.sqrt(p_size) * np.maximum(self.far, 1) * self.phi / np.pi)

    def volume_density(self, r: Array) -> Array:
        return r ** (self.dimension - 1)

    def shielding(self, p_size: Array | float) -> Array:
        # Nine tenths of a lower bound on the wavenumber of the slowest mode across the domain.
        drift = self._drift_to_exit
        thickness = self._thickness
        plain = (np.pi / 2 / thickness) ** 2
        lowest = np.where(drift >= 0, plain + drift**2 / 4, plain * np.exp(drift * thickness))
        left = 0.81 * lowest - p_size * np.maximum(self.far, 1) ** 2 - (self.dimension - 2) / 4
        return np.asarray(np.sqrt(np.fmax(left, 0)) * self.phi / np.pi)

    def lift(self, r: Array) -> Array:
        return np.asarray(np.maximum(self._drift_to_exit, 0)[:, None] / 2 * np.abs(np.log(r)))

    def has_drift(self) -> Array:
        return np.asarray(self.mu != 0)

    def is_disk(self) -> Array:
        return np.asarray((self.far == 0) & (self.mu == 0) & (self.dimension == 2))

    def transport(self) -> tuple[Array, Array, Array]:
        drift = self._drift_to_exit
        drift = np.where(self.kappa_far > 0, np.abs(drift), np.maximum(drift, 0))
        drift = np.where(self.mu == 0, 0, drift)
        to_far_wall = np.abs(1 - self.far**2) / (2 * drift)
        time = np.where(
            self._drift_to_exit > 0, self._steady_time(self.far[:, None])[:, 0], to_far_wall
        )
        return drift / 2, self._thickness, np.where(drift > 1, time, 0)
