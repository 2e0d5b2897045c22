"""An angle τ around a smooth closed curve, in which even steps resolve all its features."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from numpy import fft

from escape_core.geometry.smooth_curves import Parametric
from escape_core.numerics.arrays import Array
from escape_core.numerics.rows import pieces

if TYPE_CHECKING:
    from scipy.interpolate import BSpline

_PER_FEATURE = 2.0  # steps along the distance to the nearest singularity, in the complex plane
_GRADING = 0.25  # by how much of itself a step may exceed its neighbour
_BLUR = 1.5  # steps; the standard deviation that makes the map smooth
_FEWEST_STEPS = 32
_EVEN_SAMPLES = 256


def _graded(u: Array, steps: Array) -> Array:
    """The longest steps that stay below these, and change slowly around the curve."""
    period = u[-1] - u[0]
    laps = np.concatenate([u - period, u, u + period])
    steps = np.tile(steps, 3)
    rising = np.minimum.accumulate(steps - _GRADING * laps) + _GRADING * laps
    falling = np.minimum.accumulate((steps + _GRADING * laps)[::-1])[::-1] - _GRADING * laps
    return np.minimum(rising, falling)[u.size : 2 * u.size]


def _counted(u: Array, steps: Array) -> Array:
    """How many steps lead up to each u."""
    return np.append(0, np.cumsum(2 * np.diff(u) / (steps[1:] + steps[:-1])))


def _across(curve: Parametric, u: Array) -> Array:
    """How far, in u, each point is from another part of the curve, as across a spike or a gap."""
    z = curve.position(u) @ [1, 1j]
    along = np.append(0, np.cumsum(np.abs(np.diff(z))))
    distances = np.empty(u.size)
    for some in pieces(u.size, 2**18 // u.size):
        chords = np.abs(z[some, None] - z)
        arcs = np.abs(along[some, None] - along)
        is_other_part = 1.3 * chords < np.minimum(arcs, along[-1] - arcs) - 1e-9 * along[-1]
        distances[some] = np.min(chords, axis=1, where=is_other_part, initial=np.inf)
    return distances / np.hypot(*curve.velocity(u).T)


def _steps(curve: Parametric, most: int) -> tuple[Array, Array]:
    """Values of u from end to end, and the step that is needed at each."""
    first = curve.first_knots()
    u = np.union1d(curve.knots, np.linspace(first[0], first[-1], _EVEN_SAMPLES))
    velocity = curve.velocity(u) @ [1, 1j]
    bends = np.abs(np.log(velocity[1:] / velocity[:-1])) + 1e-9
    steps = np.minimum(np.diff(u) / bends / _PER_FEATURE, (u[-1] - u[0]) / _FEWEST_STEPS)
    steps = np.minimum(np.append(steps, np.inf), np.append(np.inf, steps))
    steps = _graded(u, np.minimum(steps, curve.longest_step))
    counts = _counted(u, steps)
    samples = np.interp(np.linspace(0, counts[-1], min(2 * int(counts[-1]), most)), counts, u)
    across = np.minimum(_across(curve, samples), u[-1] - u[0])
    return u, _graded(u, np.minimum(steps, np.interp(u, samples, across) / _PER_FEATURE))


@dataclass(frozen=True, eq=False)
class Spacing:
    """u is ``period`` × τ/2π plus a Fourier series."""

    steps: int  # that just resolve the curve
    period: float
    series: Array

    @classmethod
    def of(cls, curve: Parametric, most: int) -> "Spacing | None":
        """None if that takes more than the ``most`` steps."""
        u, steps = _steps(curve, most)
        counts = _counted(u, steps)
        if not counts[-1] <= most:
            return None
        count = int(counts[-1]) + 1
        shares = np.arange(4 * count) / (4 * count)
        period = float(u[-1] - u[0])
        wobble = np.interp(shares * counts[-1], counts, u) - period * shares
        series = fft.rfft(wobble, norm="forward")[:count]
        series *= np.exp(-0.5 * (2 * np.pi * _BLUR * np.arange(count) / count) ** 2)
        return cls(count, period, series)

    def on_grid(self, count: int) -> tuple[Array, Array]:
        """u and du/dτ at so many even angles."""
        finer = -(-2 * self.steps // count)  # keeps every term of the series
        rates = 1j * np.arange(self.series.size) * self.series
        wobble, slope = fft.irfft([self.series, rates], finer * count, norm="forward")[:, ::finer]
        return self.period * np.arange(count) / count + wobble, self.period / (2 * np.pi) + slope

    @cached_property
    def _inverse(self) -> "BSpline":
        from scipy.interpolate import make_interp_spline

        count = 16 * self.steps
        u = self.on_grid(count)[0]
        u = np.append(u, u[0] + self.period)
        excess = 2 * np.pi * (np.arange(count + 1) / count - u / self.period)
        excess[-1] = excess[0]
        return make_interp_spline(u, excess, k=7, bc_type="periodic")

    def angles(self, u: Array) -> Array:
        return np.asarray(2 * np.pi * u / self.period + self._inverse(u))
