"""Noisy curves, as a microscope would record them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.signal import lfilter

from escape_core.numerics.arrays import Array
from sweeps.execution.solving import solve_sets
from sweeps.grid.axes import AXES, QUESTION_AXES
from sweeps.grid.sweep import Sweep

_RTOL = 1e-5
_DEPTH = 0.7  # the share of the signal that the bleach takes
IMAGES_BEFORE = 5


@dataclass(frozen=True)
class Camera:
    noise: float = 0.02  # relative to the signal before the bleach
    correlation: float = 0.0  # from one image to the next
    variation: float = 0.0  # of the free axes between cells: the deviation of their logarithms

    def noises(self, rng: np.random.Generator, shape: tuple[int, int]) -> Array:
        """As [curve, image]."""
        white = rng.normal(0, self.noise, shape)
        white[:, 1:] *= np.sqrt(1 - self.correlation**2)
        return np.asarray(lfilter([1], [1, -self.correlation], white))


def exact_curves(condition: Sweep, of: str, t: Array, factors: Mapping[str, Array]) -> Array:
    """As [curve, time], for one parameter set with some axes multiplied for each curve."""
    name = of if condition.has_start or of != "survival" else "global_survival"
    values = condition.parameter_values({}) | {"t": t[None]}
    for axis, factor in factors.items():
        varied = values[axis] * (factor[:, None] if axis in QUESTION_AXES else factor)
        values[axis] = varied.round() if AXES[axis].whole else varied
    count = max(map(len, factors.values()), default=1)
    results = solve_sets(condition.asking([name], max(condition.rtol, _RTOL)), values, count)
    if not np.isfinite(results.numbers[name]).all():
        raise ValueError(next(filter(None, results.reason.tolist()), "the start lies outside"))
    return results.numbers[name]


def usual_duration(condition: Sweep, of: str) -> float:
    """A round time by which nine tenths of the change are over."""
    t = np.outer(10.0 ** np.arange(-3, 7), [1, 2, 5]).ravel()
    t *= 10 ** np.floor(np.log10(condition.time_scale))
    (curve,) = exact_curves(condition, of, np.append(0, t), {})
    changes = np.abs(curve[1:] - curve[0])
    return float(t[np.argmax(changes >= 0.9 * changes.max())])


def recorded(
    condition: Sweep,
    of: str,
    free: Sequence[str],
    t: Array,
    count: int,
    camera: Camera,
    rng: np.random.Generator,
) -> Array:
    """As [curve, time]. Times before 0 show the signal before the bleach, or the activation."""
    varied = free if camera.variation else ()
    factors = {axis: np.exp(rng.normal(0, camera.variation, count)) for axis in varied}
    curves = exact_curves(condition, of, t[t >= 0], factors)
    signal = np.full((count, t.size), float(of == "recovery"))
    signal[:, t >= 0] = 1 - _DEPTH * (1 - curves) if of == "recovery" else curves
    return signal + camera.noises(rng, signal.shape)
