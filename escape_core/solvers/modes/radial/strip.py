"""The hyperbolic radial functions of rectangles and channels."""

from dataclasses import dataclass

import numpy as np

from escape_core.numerics.arrays import Array
from escape_core.numerics.quadrature import gauss
from escape_core.numerics.special import complex_root, mean_decay
from escape_core.solvers.modes.radial.domain import Axial, Domain, Modes, wall_weights

_NO_ECHO = 20.0  # k × width past which exp(-2 k width) is below rounding


def wavenumber(n: Array, p: Array | None) -> Array:
    """√(n² + p), which broadcasts to [set, p, n]."""
    if p is None:
        return n[None, None]
    return complex_root(n**2 + p[:, :, None])


def slab(k: Array, width: Array, y: Array | None) -> Array:
    """P for P'' - k²P = -1, with P(0) = 0 and P'(width) = 0, or its mean."""
    echo = 1 + np.exp(-2 * k * width)
    if y is not None:
        image = 2 * width - y
        return np.asarray(y * image * mean_decay(k * y) * mean_decay(k * image) / echo)
    k, width = np.broadcast_arrays(k, width)
    gentle = np.abs(k * width) < 1
    mean: Array = (1 - 2 * mean_decay(2 * k * width) / echo) / np.where(gentle, 1, k**2)
    # 1 - tanh(x)/x cancels at small x, where P is smooth enough for one Gauss rule.
    (nodes, weights) = gauss(10)
    gentle_width = width[gentle, None]
    mean[gentle] = slab(k[gentle, None], gentle_width, gentle_width * (1 + nodes) / 2) @ weights / 2
    return mean


def slab_flux(k: Array, width: Array) -> Array:
    """tanh(k width)/k."""
    return np.asarray(2 * width * mean_decay(2 * k * width) / (1 + np.exp(-2 * k * width)))


def _cosh(k: Array, z: Array) -> Array:
    """cosh(kz), like `_sinh`, comes times exp(-kz), so that it cannot overflow."""
    return np.asarray((1 + np.exp(-2 * k * z)) / 2)


def _sinh(k: Array, z: Array) -> Array:
    """sinh(kz)/k."""
    return np.asarray(z * mean_decay(2 * k * z))


def crossing(k: Array, width: Array, y: Array) -> Array:
    """sinh(ky)/sinh(k width)."""
    return np.asarray(np.exp(-k * (width - y)) * _sinh(k, y) / _sinh(k, width))


@dataclass(frozen=True)
class Strip(Domain):
    """0 <= r <= wall. The modes are cosh(kr) + κ sinh(kr)/k, for the far wall's κ."""

    def _shape(self) -> tuple[Array, Array, Array]:
        """The width and the far wall's weights, as [set, 1, 1]."""
        reflecting, absorbing = wall_weights(self.kappa_far[:, None, None])
        return self.wall[:, None, None], reflecting, absorbing

    def modes(self, n: Array, r: Array, p: Array | None) -> Modes:
        k = wavenumber(n, p)
        (width, a, b) = self._shape()
        shape = (len(self), *k.shape[1:])
        slope = np.array(np.broadcast_to(k, shape), order="C")
        echoing = np.flatnonzero(k.real * width < _NO_ECHO)
        echoing_k = slope.ravel()[echoing]
        row = echoing // (shape[1] * shape[2])
        sinh = _sinh(echoing_k, self.wall[row])
        cosh = 1 - echoing_k * sinh
        sinh_k2 = echoing_k * echoing_k * sinh
        if self.kappa_far.any():
            free = a.ravel()[row]
            held = b.ravel()[row]
            sinh_k2 = free * sinh_k2 + held * cosh
            cosh = free * cosh + held * sinh
        slope.ravel()[echoing] = sinh_k2 / cosh
        zeros = None
        if p is not None and not np.iscomplexobj(p):
            waves = np.abs(k.imag)
            zeros = ((waves * width + np.arctan2(a * waves, b)) // np.pi).astype(int)
        if not r.size:
            none = np.empty((*shape[:2], 0, n.size))
            return Modes(slope, none, none, zeros)
        y = self.depth(r)[:, None, :, None]
        k = k[:, :, None]
        (width, a, b) = (each[..., None] for each in self._shape())
        near = mean_decay(k * y)
        image = mean_decay(k * (2 * width - y))
        sinh = _sinh(k, width - y)
        whole = _sinh(k, width)
        norm = a * (1 - k * whole) + b * whole
        profile = np.exp(-k * y) * (a * (1 - k * sinh) + b * sinh) / norm
        reach = k * (2 * width - y) * image  # 1 - exp(-k (2 width - y))
        return Modes(
            slope, profile, y * near * (a * k * reach + b * (2 - reach)) / (2 * norm), zeros
        )

    def axial(self, r: Array | None, p: Array | None) -> Axial:
        k = wavenumber(np.zeros(1), p)
        (width, a, b) = self._shape()
        mode = self.modes(np.zeros(1), np.empty((len(self), 0)) if r is None else r, p)
        y = None if r is None else self.depth(r)[:, None]
        sinh = _sinh(k, width)
        norm = a * _cosh(k, width) + b * sinh
        # P is the same blend of its reflecting and its absorbing form, which is half a slab.
        free = a * _cosh(k, width) / norm
        held = b * sinh / norm
        particular = free * slab(k, width, y)
        flux = free * slab_flux(k, width)
        far_share = 0 * particular
        if self.kappa_far.any():
            half = slab_flux(k, width / 2)
            particular = particular + held * slab(k, width / 2, y)
            flux = flux + held * half
            far_share = held * (half / width if y is None else crossing(k, width, y))
        profile = flux / width if r is None else mode.profile[..., 0]  # Green's identity
        return Axial(
            mode.slope[..., 0],
            flux[..., 0],
            profile,
            1 - profile if r is None else mode.deficit[..., 0],
            particular,
            far_share,
            (b * np.exp(-k * width) / norm)[..., 0],
            None if mode.zeros is None else mode.zeros[..., 0],
        )

    def depth(self, r: Array) -> Array:
        return np.asarray(self.wall[:, None] - r)

    def gap(self, r: Array, angle: Array, t: Array) -> Array:
        return np.asarray(np.minimum(np.hypot(self.depth(r), angle), self._gap_to_far_wall(r)))[
            :, None
        ]

    def smooth_beyond(self, p_size: Array | float) -> Array:
        # Four times the branch points' distance, and past the reflection exp(-2 n wall) = exp(-36).
        return np.asarray(np.maximum(4 * np.sqrt(p_size), 18 / self.wall + np.sqrt(p_size)))

    def resonant_below(self, p_size: Array) -> Array:
        return np.sqrt(p_size)

    def shielding(self, p_size: Array | float) -> Array:
        # Nine tenths of the wavenumber π/(2 wall) of the slowest mode across the strip.
        return np.asarray(np.sqrt(np.maximum((0.45 * np.pi / self.wall) ** 2 - p_size, 0)))
