"""The caps' flow q along a contour, from a rational model through a few samples.

A start that is spread out feels the caps only through q. It varies far less than the transform
does, since the modes carry everything down to the distance between two pores.
"""

from collections.abc import Callable
from copy import copy
from dataclasses import replace

import numpy as np

from escape_core.numerics.arrays import Array
from escape_core.numerics.rational import interpolated
from escape_core.solvers.caps.coupling import CapFlow, StartField
from escape_core.solvers.caps.radial import Radial
from escape_core.solvers.caps.response import Response

FEWEST_NODES = 8  # for which a model is worth it
_MOST_SAMPLES = 32
# Values near the imaginary axis decide a function of time, and are the cheapest. So a contour's
# arms are sampled on this ray, and without their far ends, which exp(pt) damps.
_RAY = np.radians(95)
_ARM = 10.0  # the least ratio of |p| along a contour; a circle has less
_DAMPED = 0.2  # of the largest |p|

# From the number of a sample, a level, and the flow there at the level before.
SolveAt = Callable[[Radial, int, int, CapFlow | None], CapFlow]


def _candidates(p: Array) -> Array:
    """Where to sample, by ascending size."""
    p = p[np.argsort(np.abs(p))]
    sizes, angles = np.abs(p), np.abs(np.angle(p))
    if sizes[-1] < _ARM * np.median(sizes[:3]):
        return p
    turned = np.where((angles > _RAY) & (p.imag != 0), sizes * np.exp(1j * _RAY), p)
    return turned[sizes < _DAMPED * sizes[-1]]


def _response(radial: Radial, flow: Array, noise: float) -> Response:
    nothing = np.zeros((flow.size, 1))
    return Response(
        radial,
        CapFlow(flow[:, None], noise * np.abs(flow[:, None]), np.empty((flow.size, 1, 0))),
        StartField(nothing, nothing, np.empty((0, *nothing.shape)), {}),
    )


class FlowModel:
    """All levels have the same samples, so that their models err alike."""

    def __init__(self, radial: Radial, solve: SolveAt) -> None:
        assert radial.query.p is not None
        self._p = _candidates(radial.query.p[0])
        self._asked = radial
        self._sampled = Radial(radial.domain, replace(radial.query, p=self._p[None]))
        self._solve = solve
        last = self._p.size - 1
        self._first = list(dict.fromkeys([0, last, 2 * last // 3, last // 3]))
        self._chosen = list(self._first)
        self._samples: dict[tuple[int, int], CapFlow] = {}

    def afresh(self) -> "FlowModel":
        """With the same solves at hand. An answer then does not depend on earlier questions."""
        model = copy(self)
        model._chosen = list(self._first)
        return model

    def _sample(self, number: int, level: int) -> CapFlow:
        if (number, level) not in self._samples:
            coarser = self._samples.get((number, level - 1))
            self._samples[number, level] = self._solve(self._sampled, number, level, coarser)
        return self._samples[number, level]

    def _at(self, radial: Radial, level: int, without: int | None = None) -> Response:
        assert radial.query.p is not None
        chosen = [number for number in self._chosen if number != without]
        samples = [self._sample(number, level) for number in chosen]
        values = np.ravel([each.total for each in samples])
        noise = np.median(np.ravel([each.noise for each in samples]) / np.abs(values))
        return _response(radial, interpolated(self._p[chosen], values, radial.query.p[0]), noise)

    def response(self, level: int) -> Response:
        return self._at(self._asked, level)

    def left_out(self, level: int) -> list[Response]:
        """Without each inner sample in turn, to show the model's error.

        The last one alone would not do: it may lie where it hardly matters.
        """
        return [self._at(self._asked, level, number) for number in self._chosen[2:]]

    @property
    def is_full(self) -> bool:
        return len(self._chosen) >= min(self._p.size, _MOST_SAMPLES)

    def enlarge(self, level: int) -> None:
        """By a sample where the last one changed most."""
        models = (self._at(self._sampled, level, each) for each in (None, self._chosen[-1]))
        best, before = (each.survival()[0][:, 0] for each in models)
        changes: Array = np.nan_to_num(np.abs((best - before) * self._p), nan=np.inf)
        changes[self._chosen] = -1
        self._chosen.append(int(changes.argmax()))
