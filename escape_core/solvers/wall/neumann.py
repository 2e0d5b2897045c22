"""The Neumann function between points of a smooth wall, which is its M, by Nyström's method.

In the angle τ of a `Spacing` it is a disk's, -ln|2 sin((τ - τ')/2)|/π, plus a smooth part H. With
the double layer D, the smooth part S of the single layer, and the disk's map L from flux to value,

    (½ + D) H = S - D L.

The trapezoidal rule solves that with an error that falls exponentially in the number of nodes.
"""

from dataclasses import dataclass

import numpy as np
from numpy import fft

from escape_core.geometry.smooth_curves import Parametric
from escape_core.numerics.arrays import Array
from escape_core.numerics.rows import pieces
from escape_core.solvers.wall.spacing import Spacing


def _disk_map(flux: Array) -> Array:
    """L along the last axis: mode n is divided by |n|."""
    count = flux.shape[-1]
    inverse = np.append(0, 1 / np.arange(1, count // 2 + 1))
    return np.asarray(fft.irfft(fft.rfft(flux) * inverse, count))


def _bowl(z: Array) -> Array:
    return np.asarray(-(np.abs(z) ** 2) / 4)


def _outflow(z: Array, velocity: Array) -> Array:
    """Of the `_bowl`, for each radian of τ."""
    return np.asarray((z.conj() * velocity).imag / 2)


def _on_wall(smooth: Array, flux: Array) -> Array:
    """The values that a flux[..., node] causes."""
    return _disk_map(flux) + np.pi / len(smooth) * (flux @ smooth + flux @ smooth.T)


def _symmetrise(matrix: Array) -> None:
    """In place, since it may take a third of a gigabyte."""
    for rows in pieces(len(matrix), 128):
        later = slice(rows.start, None)
        matrix[rows, later] = strip = (matrix[rows, later] + matrix[later, rows].T) / 2
        matrix[later, rows] = strip.T


def _smooth_part(z: Array, velocity: Array) -> Array:
    """H between the nodes of an anticlockwise wall, for fluxes that add up to 0."""
    from scipy import linalg

    count = z.size
    step = 2 * np.pi / count
    nodes = np.arange(count)
    disk_chords = 2 * np.sin(step * nodes / 2)
    disk_chords[0] = 1
    double = np.empty((count, count), order="F")
    sources = np.empty((count, count), order="F")
    for rows in pieces(count, 2**16 // count):
        diagonal = np.arange(nodes[rows].size), nodes[rows]
        dx = z.real - z.real[rows, None]
        dy = z.imag - z.imag[rows, None]
        squares = dx * dx + dy * dy
        squares[diagonal] = np.abs(velocity[rows]) ** 2
        layer = (dy * velocity.real - dx * velocity.imag) / squares * (step / (2 * np.pi))
        layer[diagonal] = -0.5 - layer.sum(axis=1)  # a constant has no flux
        single = np.log(squares / disk_chords[nodes - nodes[rows, None]] ** 2) / (-4 * np.pi)
        sources[rows] = single - _disk_map(layer) / step
        layer[diagonal] += 0.5
        double[rows] = layer + 1 / count  # fixes the free constant
    factors = linalg.lu_factor(double, overwrite_a=True, check_finite=False)
    return np.asarray(linalg.lu_solve(factors, sources, overwrite_b=True, check_finite=False).T)


@dataclass(frozen=True)
class Neumann:
    """With a mean of 0 over the region. Lengths are in units of the root of its area."""

    smooth: Array  # H as [node, node]
    z: Array  # [node]
    velocity: Array  # dz/dτ
    area: float
    origin: complex
    is_mirrored: bool  # a clockwise wall has the times of its mirror image
    size: float  # of the terms that were added up for H

    @classmethod
    def of(cls, curve: Parametric, spacing: Spacing, count: int) -> "Neumann":
        u, pace = spacing.on_grid(count)
        u = u % spacing.period
        z = curve.position(u) @ [1, 1j]
        velocity = curve.velocity(u) @ [1, 1j] * pace
        origin = complex(np.average(z, weights=np.abs(velocity)))
        step = 2 * np.pi / count
        area = float(step * _outflow(z - origin, velocity).sum())
        z, velocity = np.array([z - origin, velocity]) / np.sqrt(abs(area))
        if area < 0:
            z = z.conj()
            velocity = velocity.conj()
        smooth = _smooth_part(z, velocity)
        # The unit source is carried by the bowl -|z|²/4. The rest is harmonic.
        outflow = _outflow(z, velocity)
        from_outflow = _on_wall(smooth, outflow)
        constant = step * outflow @ (from_outflow + 1.5 * _bowl(z))
        shift = constant / 2 - _bowl(z) - from_outflow
        size = float(max(smooth.max(), -smooth.min()) + 2 * np.abs(shift).max())
        smooth += shift
        smooth += shift[:, None]
        _symmetrise(smooth)
        return cls(smooth, z, velocity, abs(area), origin, area < 0, size)

    @property
    def step(self) -> float:
        return 2 * np.pi / self.z.size

    def scaled(self, points: Array) -> Array:
        """From the wall's x + iy to these coordinates."""
        scaled = (points - self.origin) / np.sqrt(self.area)
        return np.asarray(scaled.conj() if self.is_mirrored else scaled)

    def offsets(self, points: Array) -> Array:
        """From points x + iy to the nodes, as [point, node]."""
        return np.asarray(self.z - self.scaled(points)[:, None])

    def shares(self, offsets: Array) -> Array:
        """Of the full turn that each node takes up, as seen from some points."""
        return np.asarray((self.velocity / offsets).imag * (self.step / (2 * np.pi)))

    def from_sources(self, free: Array, shares: Array, bowls: Array) -> tuple[Array, Array]:
        """The fields at the nodes of sources inside, by Green's formula; and the means of their
        ``free`` potentials. Those have the outflows ``shares``, and ``bowls`` is each source's
        integral of the bowl."""
        outflow = self.step * _outflow(self.z, self.velocity)
        means = bowls + free @ outflow - shares @ _bowl(self.z)
        flat = shares.reshape(-1, self.z.size)
        returned = _disk_map(flat) / self.step + flat @ self.smooth
        return free - means[..., None] + returned.reshape(free.shape), means

    def from_inside(self, points: Array) -> Array:
        """The function itself, between points well inside and the nodes."""
        offsets = self.offsets(points)
        free = -np.log(np.abs(offsets)) / (2 * np.pi)
        return self.from_sources(free, self.shares(offsets), _bowl(self.scaled(points)))[0]
