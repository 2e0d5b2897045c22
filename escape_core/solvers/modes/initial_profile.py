"""A channel's flow that begins with a given profile in depth."""

from dataclasses import replace
from functools import cache

import numpy as np

from escape_core.interfaces.capabilities import Profile
from escape_core.interfaces.transform import NOISE
from escape_core.numerics.arguments import numbers
from escape_core.numerics.arrays import Array
from escape_core.numerics.quadrature import Panels
from escape_core.solvers.modes.radial.strip import slab
from escape_core.solvers.modes.transform import Field, Request


class InitialProfile:
    """The transform of what is left of an initial profile.

    The profile replaces the unit source in P, through the Green's function in depth.
    """

    def __init__(self, request: Request, initial: Profile) -> None:
        domain = request.domain
        self._depth = float(domain.wall[0])
        self._request = request
        self._lid_sign = -1.0 if domain.kappa_far[0] else 1.0
        self._initial = initial
        self._breaks, self.roughness = self._resolve()
        self._parts = cache(self._integrate)

    def _sample(self, r: Array) -> Array:
        values = numbers("the initial velocity", self._initial(r))
        if not np.isfinite(values).all():
            raise ValueError("the initial velocity must be finite")
        return np.broadcast_to(values, r.shape)

    def _resolve(self) -> tuple[Array, float]:
        """Panel edges between which the profile is a polynomial, and what that leaves out."""
        unit = np.cos(np.pi * np.arange(17) / 16)
        to_series = np.linalg.inv(np.polynomial.chebyshev.chebvander(unit, 16))
        edges = np.linspace(0, self._depth, 65)
        while True:
            centre = (edges[1:] + edges[:-1]) / 2
            radius = np.diff(edges) / 2
            r = np.clip(centre[:, None] + np.outer(radius, unit), 0, self._depth)
            values = self._sample(r.ravel()).reshape(r.shape)
            misfit = np.abs(values @ to_series[-3:].T).max(axis=1)
            # Across a jump, what matters is how little of the depth stays unresolved.
            misfit *= np.minimum(radius / (1e-4 * self._depth), 1)
            rough = (misfit > 1e-12 * np.abs(values).max()) & (radius > 1e-15 * self._depth)
            if not rough.any() or edges.size > 2000:
                return edges, float(misfit.max())
            edges = np.sort(np.append(edges, centre[rough]))

    def at_start(self) -> Array:
        if not self._request.start.is_uniform:
            starts = self._request.starts
            return self._sample(starts.r[0])[starts.radius]
        rule = Panels(self._breaks, 16)
        return np.array([self._sample(rule.points) @ rule.weights / self._depth])

    def _integrate(self, p_bytes: bytes) -> tuple[Array, Array]:
        """P at the starts (or its mean), and its flux through the floor."""
        k = np.sqrt(np.frombuffer(p_bytes, complex))[:, None]
        depth = self._depth
        sign = self._lid_sign
        layers = depth * 2.0 ** -np.arange(5, max(np.log2(depth * np.abs(k).max()), 5) + 1)

        def lid(r: Array | float) -> Array:
            return (1 + sign) + sign * np.expm1(-2 * k * r)

        def weighted(kink: float) -> tuple[Array, Array]:
            edges = np.concatenate([self._breaks, [kink], layers, depth - layers])
            edges = np.concatenate([edges, kink - layers, kink + layers])
            rule = Panels(np.unique(np.clip(edges, 0, depth)), 16)
            return rule.points, rule.weights * self._sample(rule.points)

        r, load = weighted(0.0)
        flux = (np.exp(-k * (depth - r)) * lid(r) / lid(depth)) @ load
        if self._request.start.is_uniform:  # by symmetry of the Green's function
            width = np.full((1, 1), depth / 2 if sign < 0 else depth)
            return slab(k, width, depth - r[None]) @ load[:, None] / depth, flux
        columns = []
        for here in self._request.starts.r[0]:
            r, load = weighted(here)
            low = np.minimum(r, here)
            high = np.maximum(r, here)
            green = -np.exp(-k * (high - low)) * lid(low) * np.expm1(-2 * k * (depth - high))
            columns.append(green / (2 * k * lid(depth)) @ load)
        return np.stack(columns, axis=1)[:, self._request.starts.radius], flux

    def transform(self, solved: Field, p: Array, points: Array) -> tuple[Array, Array]:
        particular, flux = self._parts(p.tobytes())
        particular = particular[None][..., points]
        values, noise = replace(solved, particular=particular, flux=flux[None, :, None]).value()
        return values, noise + 8 * NOISE * np.abs(particular)
