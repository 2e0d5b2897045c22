"""Times read off a film are multiples of its frame, but are taken as exact unless it is named."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from escape_core.numerics.arrays import Array
from workflows.fitting.estimates import maximise
from workflows.fitting.exit_times.likelihood import ExitTimeLikelihood

_TIED = 0.05  # the share of repeated times from which they count as rounded
_MATTERS = 0.5  # in log-likelihood, which is a shift of one standard error


def rounding_warnings(likelihood: ExitTimeLikelihood, best: Array) -> Iterator[str]:
    """A warning, if allowing for the frames would move the estimates."""
    data = likelihood.data
    distinct = np.unique(data.times[~data.censored])
    if data.frame or not 1 < distinct.size <= (1 - _TIED) * data.counts[~data.censored].sum():
        return
    frame = float(np.diff(distinct, prepend=0).min())
    earlier = ExitTimeLikelihood(likelihood.model, replace(data, frame=frame))
    moved = maximise(earlier, best, list(range(best.size)), search=False)
    if moved.value - earlier(best[None])[0] > _MATTERS:
        scaling = likelihood.model.sweep.scaling
        others = ", ".join(
            f"{name} = {value:.4g} {scaling.unit(name)}".removesuffix(" 1")
            for name, value in zip(
                earlier.bounds.free, earlier.bounds.typed(moved.parameters), strict=True
            )
        )
        step = f"{frame:.6g} {scaling.time_units(1, '')}".strip()
        yield (
            f"The times go in steps of {step}, and the intervals do not allow for that. If each is "
            f'the first frame after the exit, add frame = "{step}" to [fit], which gives {others}.'
        )
