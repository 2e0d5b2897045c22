"""The likelihood of exit times, with left truncation and right or interval censoring."""

from dataclasses import dataclass

import numpy as np

from escape_core.numerics.arrays import Array
from workflows.fitting.exit_times.table import MeasuredTimes
from workflows.fitting.interpolant import Interpolant
from workflows.fitting.model import ForwardModel
from workflows.fitting.observation import IMPOSSIBLE

_RTOL = 1e-6  # for each time; the sum over all of them is still far below an interval's drop
# An exit before this share of the median is rare, and needs a large basis for each further digit.
_EARLY = 1e-3
_EARLY_RTOL = 1e-3
# A mesh, or many caps, follow the earliest density only at great cost. Exits before this share
# of the median count as "by then", which is as true and loses little.
_LUMPED = 1e-2
_SLOW_RTOL = 1e-5
_RESOLVED = 100  # how many times its error a value must be for its logarithm to count as known
_TINY = 1e-300
_REMEMBERED = 20_000  # points


def _at_least_its_error(values: Array, errors: Array) -> Array:
    """A value below its own error is only known to be small."""
    return np.maximum(
        np.where(errors < 1e-3 * values.max(), np.maximum(values, errors), values), _TINY
    )


def _log_hazard(survival: Array, errors: Array) -> Array:
    """ln(-ln S), which is smooth in ln t from the earliest times to the latest."""
    inside = np.minimum(_at_least_its_error(survival, errors), 1)
    return np.log(np.maximum(-np.log(inside), np.clip(errors, _TINY, 1e-3)))


@dataclass(frozen=True)
class _Piece:
    """Some of a curve's times, which are solved to one tolerance."""

    members: Array
    interpolant: Interpolant
    rtol: float


class Curve:
    """The "density" or the "survival" at many times, each in its parameter set."""

    def __init__(
        self,
        model: ForwardModel,
        quantity: str,
        sets: Array,
        times: Array,
        median: float,
        *,
        exactly: bool = False,
    ) -> None:
        self._model = model
        self._quantity = quantity
        self._count = times.size
        usual = _RTOL if model.is_vectorised else _SLOW_RTOL
        is_early = times < _EARLY * median
        self._pieces = [
            _Piece(members, Interpolant(sets[members], times[members], exactly=exactly), rtol)
            for chosen, rtol in ((is_early, _EARLY_RTOL), (~is_early, usual))
            if (members := np.flatnonzero(chosen & (times > 0))).size
        ]

    def at(self, candidates: Array, *, tightly: bool = False) -> tuple[Array, Array]:
        """ln(density), or the hazard -ln(survival), as [candidate, time]; and its error."""
        values = np.zeros((len(candidates), self._count))
        error_bounds = np.zeros(values.shape)
        for piece in self._pieces:
            rtol = 0 if tightly else piece.rtol
            solved = self._model.solved(candidates, self._quantity, piece.interpolant, rtol)
            for index, (value, error) in enumerate(zip(*solved, strict=True)):
                if self._quantity == "density":
                    read = piece.interpolant.read(np.log(_at_least_its_error(value, error)))
                else:
                    read = np.exp(piece.interpolant.read(_log_hazard(value, error)))
                values[index, piece.members] = read
                if len(candidates) == 1:
                    relative = np.minimum(error / np.maximum(value, _TINY), 1 / _TINY)
                    error_bounds[index, piece.members] = piece.interpolant.read(relative)
        return values, error_bounds


class ExitTimeLikelihood:
    """A row says that its particle left at a time, within an interval, or after a time."""

    def __init__(self, model: ForwardModel, data: MeasuredTimes) -> None:
        self.model = model
        self.data = data
        self.bounds = model.bounds
        self.size = data.size
        self.is_noisy = not model.is_vectorised
        self.sets = model.sets_of(data.rows)
        self.median = float(np.median(data.times[data.times > 0]))
        is_exit = ~data.censored
        soonest = 0.0 if model.is_vectorised else _LUMPED * self.median
        is_lumped = is_exit & (data.times < soonest)
        self._is_exact = is_exit & ~is_lumped & (not data.frame)
        self._is_interval = is_exit & ~self._is_exact
        # Until when each particle is known to have stayed, and by when to have left.
        self.stayed = np.where(
            is_exit, np.maximum(data.times - data.frame, data.entries), data.times
        )
        self.stayed[is_lumped] = data.entries[is_lumped]
        self.stayed[self.stayed < 1e-9 * data.frame] = 0
        self.left = np.where(is_lumped, soonest, data.times)
        self._curves = self._plan(exactly=False)
        self._known: dict[bytes, float] = {}

    def _plan(self, *, exactly: bool) -> tuple[Curve, Curve]:
        exact = self._is_exact
        # A time of 0 costs nothing.
        times = [self.data.entries, self.stayed * ~exact, self.left * self._is_interval]
        return (
            Curve(
                self.model,
                "density",
                self.sets[exact],
                self.left[exact],
                self.median,
                exactly=exactly,
            ),
            Curve(
                self.model,
                "survival",
                np.tile(self.sets, 3),
                np.concatenate(times),
                self.median,
                exactly=exactly,
            ),
        )

    def _terms(
        self, candidates: Array, curves: tuple[Curve, Curve], *, tightly: bool = False
    ) -> tuple[Array, Array]:
        """Each row's log-likelihood, as [candidate, row]; and its error."""
        log_density, density_error = curves[0].at(candidates, tightly=tightly)
        hazards, error_bounds = curves[1].at(candidates, tightly=tightly)
        entered, stayed, left = np.split(hazards, 3, axis=1)
        error_bound = np.sum(np.split(error_bounds, 3, axis=1), axis=0)
        terms = entered - stayed
        terms[:, self._is_exact] += log_density
        error_bound[:, self._is_exact] += density_error
        chance = np.maximum(-np.expm1(np.minimum(stayed - left, 0))[:, self._is_interval], _TINY)
        terms[:, self._is_interval] += np.log(chance)
        with np.errstate(over="ignore"):
            error_bound[:, self._is_interval] /= chance
        return terms, error_bound

    def __call__(self, candidates: Array) -> Array:
        """The log-likelihood at each of candidates[i, parameter]."""
        if len(self._known) > _REMEMBERED:
            self._known.clear()
        new = {
            parameters.tobytes(): parameters
            for parameters in candidates
            if parameters.tobytes() not in self._known
        }
        if new:
            totals = self._terms(np.array(list(new.values())), self._curves)[0] @ self.data.counts
            self._known |= zip(new, np.where(np.isfinite(totals), totals, IMPOSSIBLE), strict=True)
        return np.array([self._known[parameters.tobytes()] for parameters in candidates])

    def scatter(self, best: Array, other: Array) -> None:
        """The particles are independent, and so this is a true likelihood."""

    def hazards(self, candidates: Array, sets: Array, times: Array) -> Array:
        """-ln(survival), as [candidate, time]."""
        return Curve(self.model, "survival", sets, times, self.median).at(candidates)[0]

    def exactly(self, parameters: Array) -> tuple[float, list[str]]:
        """The log-likelihood without interpolation, and any warnings about it."""
        self.model.pin(parameters)
        curves = self._plan(exactly=True)
        (terms,), (errors,) = self._terms(parameters[None], curves)
        # The tolerance is absolute for a small value, which may need all the solver's digits.
        if (again := ~(errors < 1 / _RESOLVED)).any():
            few = ExitTimeLikelihood(self.model, self.data.take(again))
            few.median = self.median
            (terms[again],), (errors[again],) = few._terms(
                parameters[None], few._plan(exactly=True), tightly=True
            )
        warnings = []
        counts = self.data.counts
        if unresolved := int(counts[~(errors < 1 / _RESOLVED)].sum()):
            warnings.append(
                f"{unresolved} of the times are all but impossible under the fitted model."
            )
        elif (error_bound := errors @ counts) > 0.2:
            warnings.append(f"The solver leaves the log-likelihood in doubt by {error_bound:.2g}.")
        return float(terms @ counts), warnings
