"""Times read off a film are multiples of its frame, while the likelihood takes them as exact."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from escape_core.numerics.arrays import Array
from workflows.fitting.estimates import highest
from workflows.fitting.likelihood import Likelihood

_TIED = 0.05  # the share of repeated times from which they count as rounded
_MATTERS = 0.5  # in log-likelihood, which is a shift of one standard error


def rounding_doubts(likelihood: Likelihood, best: Array) -> Iterator[str]:
    """A warning, if half a frame would move the estimates."""
    data = likelihood.data
    exits = data.times[~data.censored]
    if not 1 < (distinct := np.unique(exits)).size <= (1 - _TIED) * exits.size:
        return
    frame = float(np.diff(distinct, prepend=0).min())
    times = np.where(data.censored, data.times, data.times - frame / 2)
    earlier = Likelihood(likelihood.sweep, likelihood.free, replace(data, times=times))
    moved = highest(earlier, best, list(range(best.size)), search=False)
    if moved.value - earlier(best[None])[0] > _MATTERS:
        scaling = likelihood.sweep.scaling
        others = ", ".join(
            f"{name} = {value:.4g} {scaling.unit(name)}".removesuffix(" 1")
            for name, value in zip(likelihood.free, earlier.typed(moved.place), strict=True)
        )
        step = f"{frame:.3g} {scaling.time_units(1, '')}".strip()
        yield (
            f"The times go in steps of {step}, and the intervals do not allow for that. If each is "
            f"the first frame after the exit, subtract half a step, which gives {others}."
        )
