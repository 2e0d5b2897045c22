"""How well one model curve fits several measured ones, each with its own offset and amplitude.

This is least squares, with each curve scaled to the same size. Its drop from the maximum is no
guide to an interval, since cells differ and residuals are correlated. So `scatter` says how far the
cells disagree about that drop. A single curve has only its own residuals, which are then taken as
autoregressive.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp

from escape_core.numerics.arrays import Array
from escape_core.numerics.rows import pieces
from workflows.fitting.curves.exponentials import ExponentialSums
from workflows.fitting.curves.measured import Curve
from workflows.fitting.interpolant import Interpolant
from workflows.fitting.model import ForwardModel
from workflows.fitting.observation import IMPOSSIBLE, Scatter

RTOL = 1e-5
_PER_DECADE = 24  # a cubic in ln t then follows a curve to 3e-6
_LEAST_NOISE = 1e-3  # of a curve's standard deviation: the model itself is no better
_FLAT = 1e-5  # a model that changes less has no shape to fit
_CORRELATIONS = np.array([0, 0.15, 0.3, 0.45, 0.6, 0.7, 0.8, 0.87, 0.92, 0.95, 0.97])
_AT_ONCE = 2 * 10**6  # numbers


@dataclass
class Nodes:
    sets: Array
    nodes: Array  # [set, node], of which the last is t = 0


class CurveLikelihood:
    def __init__(self, model: ForwardModel, quantity: str, curves: Sequence[Curve]) -> None:
        self.model = model
        self.quantity = quantity
        self.curves = curves
        self.bounds = model.bounds
        self.sums: ExponentialSums | None = None  # if they stand in for the solver
        self.sets = model.sets_of(np.array([each.row for each in curves]))
        self.counts = np.array([each.times.size for each in curves])
        self.firsts = np.cumsum(self.counts) - self.counts
        self.size = int(self.counts.sum())
        self.times = np.concatenate([each.times for each in curves])
        self._signal = np.concatenate(
            [(x.signal - x.signal.mean()) / x.signal.std() for x in curves]
        )
        self._sets = np.repeat(self.sets, self.counts)
        self._is_later = self.times > 0
        later = self._sets[self._is_later], self.times[self._is_later]
        interpolant = Interpolant(*later, per_decade=_PER_DECADE)
        self._nodes = Nodes(interpolant.sets, np.pad(interpolant.nodes, ((0, 0), (0, 1))))
        self._matrix = interpolant.matrix()

    @property
    def is_noisy(self) -> bool:
        return self.sums is None and not self.model.is_vectorised

    def predicted(self, candidates: Array, *, directly: bool = False) -> Array:
        """The quantity at every value of every curve, as [candidate, value]."""
        if self.sums is None or directly:
            solved = self.model.solved(candidates, self.quantity, self._nodes, RTOL)[0]
        else:
            solved = self.sums.at(self.model, candidates, self._nodes)
        values = np.empty((len(candidates), self.size))
        values[:, self._is_later] = (self._matrix @ solved[..., :-1].reshape(len(solved), -1).T).T
        at_first = np.searchsorted(self._nodes.sets, self._sets[~self._is_later])
        values[:, ~self._is_later] = solved[:, at_first, -1]
        return values

    def by_curve(self, values: Array) -> Array:
        """Sums along the last axis."""
        return np.add.reduceat(values, self.firsts, axis=-1)

    def _squares(self, values: Array) -> Array:
        """Of each curve's residuals, as [candidate, curve]."""
        spread = self.by_curve(values**2) - self.by_curve(values) ** 2 / self.counts
        explained = self.by_curve(values * self._signal) ** 2 / (spread + self.counts * _FLAT**2)
        return np.maximum(self.counts - explained, 0) + self.counts * _LEAST_NOISE**2

    def _of_one_curve(self, values: Array) -> Array:
        """Summed over the correlation between neighbouring residuals."""
        rho = _CORRELATIONS

        def product(a: Array, b: Array) -> Array:
            plain, lagged = a * b, a[:, 1:] * b[:, :-1] + a[:, :-1] * b[:, 1:]
            sums = (each.sum(axis=1, keepdims=True) for each in (plain, lagged, plain[:, 1:-1]))
            return next(sums) - rho * next(sums) + rho**2 * next(sums)

        one, y = np.ones((1, self.size)), self._signal[None]
        x = values - values.mean(axis=1, keepdims=True)
        total = product(one, one)
        xx, xy, yy = (
            product(a, b) - product(a, one) * product(b, one) / total
            for a, b in ((x, x), (x, y), (y, y))
        )
        xx = xx + total * _FLAT**2
        squares = np.maximum(yy - xy**2 / xx, 0) + self.size * _LEAST_NOISE**2
        # As in restricted maximum likelihood, each fitted number has hidden some correlation.
        hidden = (1 + len(self.bounds.free)) * np.log(xx / xx[:, :1])
        weights = (np.log((1 - rho**2) / total * self.size) - hidden) / 2
        return np.asarray(
            logsumexp(weights - (self.size - 3) / 2 * np.log(squares / self.size), axis=1)
        )

    def __call__(self, candidates: Array) -> Array:
        totals = np.empty(len(candidates))
        for piece in pieces(
            len(candidates), _AT_ONCE // (self.size + 100 * self._nodes.nodes.size)
        ):
            values = self.predicted(candidates[piece])
            if len(self.curves) == 1:
                totals[piece] = self._of_one_curve(values)
            else:
                totals[piece] = (
                    -self.size / 2 * np.log(self._squares(values).sum(axis=1) / self.size)
                )
        return np.where(np.isfinite(totals), totals, IMPOSSIBLE)

    def scatter(self, best: Array, other: Array) -> Scatter | None:
        if (count := len(self.curves)) == 1:
            return None
        values = self.predicted(np.array([best, other]))
        before, after = self._squares(values).sum(axis=1)
        growth = after / before - 1
        per_square = self.size / 2 / before * (np.log1p(growth) / growth if growth else 1)
        # A curve's sum rises by a part that the model alone sets, and by one that is its own.
        residuals = self.residuals(values[0])
        change = self.residuals(values[1]) - residuals
        leverages = self.by_curve(change**2) + 1e-300
        leverages = np.minimum(leverages / leverages.sum(), 0.9)
        own = 2 * per_square * self.by_curve(residuals * change)
        own -= leverages * own.sum()
        freedom = np.clip(1 / np.sum(leverages**2) - 1, count / 2, count - 1)
        return Scatter(float(np.sum(own**2 / (1 - leverages))), float(freedom))

    def lines(self, values: Array) -> tuple[Array, Array]:
        """Each curve's offset and amplitude, for one row of `predicted`."""
        parts = zip(np.split(values, self.firsts[1:]), self.curves, strict=True)
        designs = ((np.column_stack([np.ones(x.size), x]), curve.signal) for x, curve in parts)
        offsets, amplitudes = np.transpose([np.linalg.lstsq(*each)[0] for each in designs])
        return offsets, amplitudes

    def residuals(self, values: Array) -> Array:
        """In units of each curve's standard deviation."""
        offsets, amplitudes = (np.repeat(each, self.counts) for each in self.lines(values))
        sizes = np.repeat([each.signal.std() for each in self.curves], self.counts)
        signal = np.concatenate([each.signal for each in self.curves])
        return np.asarray((signal - offsets - amplitudes * values) / sizes)
