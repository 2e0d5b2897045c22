"""Every quantity of one cell, with its error, for arguments that broadcast."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, wraps
from numbers import Integral
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import ArrayLike

from escape_core.geometry.base import Geometry
from escape_core.geometry.domain import Exit
from escape_core.geometry.starts import Starts, on_exit, place_angles, place_radii
from escape_core.numerics.error_control import Array, Estimate
from escape_core.quantities import decay_rates as spectrum
from escape_core.quantities import means as steady
from escape_core.quantities.distribution import Distribution, laplace_survival
from escape_core.quantities.moments import HIGHEST_ORDER, Moments, tail_prefactor
from escape_core.quantities.quantiles import quantiles
from escape_core.quantities.time_scales import Cell
from escape_core.schemes.method_choice import Problem, Settings, fitted_eps

Coordinate = ArrayLike | None
Pairs = Callable[[Starts | None, Array, Array], Estimate]
Shared = TypeVar("Shared", Moments, Distribution)
Method = TypeVar("Method", bound=Callable[..., Estimate])

_TABLE_ENTRIES = 2**20


def quietly(method: Method) -> Method:
    """Silence NumPy: infinities are part of the arithmetic, and results are judged at the end."""

    @wraps(method)
    def quiet(*args: Any, **kwargs: Any) -> Estimate:
        with np.errstate(all="ignore"):
            return method(*args, **kwargs)

    return cast(Method, quiet)


def numbers(name: str, values: ArrayLike, kinds: str = "fiu") -> Array:
    """``values`` as an array, refusing text, NaN and, unless allowed, complex numbers."""
    array = np.asarray(values)
    if array.dtype.kind not in kinds:
        raise ValueError(f"{name} must be {'' if 'c' in kinds else 'real '}numbers, not {values!r}")
    if np.isnan(array).any():
        raise ValueError(f"{name} cannot be NaN")
    return array.astype(complex if array.dtype.kind == "c" else float)


def times(t: ArrayLike) -> Array:
    values = numbers("t", t)
    if np.any(values < 0):
        raise ValueError(f"t cannot be negative, but {values.min():g} was given")
    return values


def _whole(name: str, value: int, low: int, high: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or not low <= value <= high:
        raise ValueError(f"{name} must be a whole number from {low} to {high}, not {value!r}")
    return int(value)


def tabulated(table: Callable[[Starts | None, Array], Estimate]) -> Pairs:
    """Answer (argument, point) pairs from tables over their distinct arguments."""

    def pairs(starts: Starts | None, arguments: Array, points: Array) -> Estimate:
        distinct, row = np.unique(arguments, return_inverse=True)
        step = max(min(_TABLE_ENTRIES // (1 if starts is None else len(starts)), 2**13), 1)
        result = Estimate.absent(arguments.shape, arguments.dtype)
        for first in range(0, distinct.size, step):
            here = (row >= first) & (row < first + step)
            part = table(starts, distinct[first : first + step])
            result.put(here, part[row[here] - first, points[here]])
        return result

    return pairs


class Estimator:
    """The one implementation behind `Solution`, `Flow` and sweeps."""

    def __init__(self, geometry: Geometry, settings: Settings) -> None:
        if not isinstance(geometry, Geometry):
            raise ValueError(f"expected a geometry such as Disk(eps=0.1), not {geometry!r}")
        self.geometry = geometry
        cells = geometry.as_cells()
        with np.errstate(all="ignore"):
            ((_, domain),) = geometry.domains(cells)
        exit_ = Exit(float(fitted_eps(cells["eps"], domain.phi)[0]), float(domain.phi[0]))
        self.problem = Problem(domain, exit_, settings)
        self.cell = Cell(self.problem)
        self._recent: dict[Any, Any] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return Estimator, (self.geometry, self.problem.settings)

    @cached_property
    def exact(self) -> "Estimator":
        """The same cell under the exact method."""
        return Estimator(self.geometry, replace(self.problem.settings, method="exact"))

    def shared(self, kind: type[Shared], starts: Starts | None) -> Shared:
        """The solves for these starts, kept so that the next quantity can reuse them."""
        parts = () if starts is None else (starts.r, starts.theta, starts.radius, starts.angle)
        key = tuple(part.tobytes() for part in parts)
        slot = (kind, starts is None)
        kept: tuple[Any, Shared] | None = self._recent.get(slot)
        if kept is None or kept[0] != key:
            kept = self._recent[slot] = (key, kind(self.cell, starts))
        return kept[1]

    @quietly
    def at(
        self,
        pairs: Pairs,
        r: Coordinate,
        theta: Coordinate,
        argument: Array | float = 0.0,
        *,
        absorbed: float = 0.0,
        needs_rate: bool = True,
    ) -> Estimate:
        """Broadcast, settle starts outside the domain or on the exit, and solve the rest."""
        if (r is None) != (theta is None):
            raise ValueError("give both r and theta, or neither for a uniform start")
        argument, problem = np.asarray(argument), self.problem
        point: Array
        if r is None or theta is None:
            starts, point, inside = None, np.zeros((), int), np.ones(1, bool)
            leaves = np.array([problem.leaves_at_once])
        else:
            r, theta = np.broadcast_arrays(numbers("r", r), numbers("theta", theta))
            point = np.arange(r.size).reshape(r.shape)
            radii, radial = place_radii(problem.domain, r.reshape(1, -1))
            periodic = self.geometry.periodic_in_theta
            angles, angular = place_angles(problem.exit, theta.ravel(), periodic=periodic)
            starts, inside = Starts.of(radii[0], angles), radial[0] & angular
            leaves = on_exit(problem.domain, problem.exit, starts)[0]
        argument, point = np.broadcast_arrays(argument, point)
        shape, argument, point = point.shape, argument.ravel(), point.ravel()
        result = Estimate.absent(point.shape, argument.dtype)
        result.put((inside & leaves)[point], Estimate.certain(absorbed))
        live = np.flatnonzero(inside & ~leaves)
        if not live.size or not point.size:
            return result.reshape(shape)
        if needs_rate and np.isnan(self.cell.first_rate):
            result.put((inside & ~leaves)[point], Estimate.failed())
            return result.reshape(shape)
        pieces = [(live, None)] if starts is None else starts.take(live).pieces()
        for members, piece in pieces:
            local = np.full(inside.size, -1)
            local[live[members]] = np.arange(members.size)
            here = np.flatnonzero(local[point] >= 0)
            result.put(here, pairs(piece, argument[here], local[point[here]]))
        return result.reshape(shape)

    def _each(
        self,
        value: Callable[[Starts | None], Estimate],
        r: Coordinate,
        theta: Coordinate,
        **options: Any,
    ) -> Estimate:
        return self.at(lambda starts, _, points: value(starts)[points], r, theta, **options)

    def mfpt(self, r: Coordinate = None, theta: Coordinate = None) -> Estimate:
        return self._each(
            lambda s: steady.mean_time(self.problem, s)[0], r, theta, needs_rate=False
        )

    def gmfpt(self) -> Estimate:
        return self.mfpt()

    def moment(self, n: int, r: Coordinate = None, theta: Coordinate = None) -> Estimate:
        order = _whole("n", n, 0, HIGHEST_ORDER)
        if order == 0:
            one = Estimate.certain(np.ones(1))
            return self.at(lambda _s, _a, i: one[0 * i], r, theta, absorbed=1, needs_rate=False)
        if order == 1:
            return self.mfpt(r, theta)

        def value(starts: Starts | None) -> Estimate:
            moments = self.shared(Moments, starts)
            scaled = moments.scaled(np.array([order]), self.problem.rtol)[0]
            return scaled.scaled(np.float64(moments.rate) ** -order)

        return self._each(value, r, theta)

    def _statistic(self, order: int, starts: Starts | None) -> Estimate:
        return self.shared(Moments, starts).shape_statistic(order, self.problem.rtol)

    def variance(self, r: Coordinate = None, theta: Coordinate = None) -> Estimate:
        return self._each(
            lambda s: self._statistic(2, s).scaled(np.float64(self.cell.first_rate) ** -2), r, theta
        )

    def std(self, r: Coordinate = None, theta: Coordinate = None) -> Estimate:
        def value(starts: Starts | None) -> Estimate:
            variance = self._statistic(2, starts)
            root = np.sqrt(np.maximum(variance.value, 0))
            error = np.fmin(variance.error / root, np.sqrt(variance.error))
            return Estimate(root, error, variance.converged).scaled(1 / self.cell.first_rate)

        return self._each(value, r, theta)

    def skewness(self, r: Coordinate = None, theta: Coordinate = None) -> Estimate:
        return self._each(lambda s: self._statistic(3, s), r, theta, absorbed=np.nan)

    def excess_kurtosis(self, r: Coordinate = None, theta: Coordinate = None) -> Estimate:
        return self._each(lambda s: self._statistic(4, s), r, theta, absorbed=np.nan)

    def mean_variance(self) -> Estimate:
        def value(_: Starts | None) -> Estimate:
            rtol, rate = self.problem.rtol, np.float64(self.cell.first_rate)
            second = self.shared(Moments, None).scaled(np.array([2]), rtol / 100)[0]
            square = steady.mean_square_time(self.problem.with_rtol(rtol / 100), float(1 / rate))
            gap = second.value - square.value
            return Estimate.judged(gap, second.error + square.error, rtol * gap).scaled(rate**-2)

        return self._each(value, None, None)

    def laplace_survival(
        self, p: ArrayLike, r: Coordinate = None, theta: Coordinate = None
    ) -> Estimate:
        values = numbers("p", p, "fiuc")
        if np.any(np.abs(values) > 1e40):
            raise ValueError("|p| cannot exceed 1e40")
        pairs = tabulated(lambda starts, p: laplace_survival(self.problem, starts, p))
        result = self.at(pairs, r, theta, values.astype(complex), needs_rate=False)
        return result if np.iscomplexobj(values) else replace(result, value=result.value.real)

    def survival(self, t: ArrayLike, r: Coordinate = None, theta: Coordinate = None) -> Estimate:
        pairs = tabulated(lambda starts, t: self.shared(Distribution, starts).survival(t))
        return self.at(pairs, r, theta, times(t))

    def density(self, t: ArrayLike, r: Coordinate = None, theta: Coordinate = None) -> Estimate:
        pairs = tabulated(lambda starts, t: self.shared(Distribution, starts).density(t))
        return self.at(pairs, r, theta, times(t))

    def quantile(
        self,
        q: ArrayLike,
        r: Coordinate = None,
        theta: Coordinate = None,
        *,
        sampling: bool = False,
    ) -> Estimate:
        levels = numbers("q", q)
        if np.any((levels < 0) | (levels > 1)):
            raise ValueError("q must be a probability, from 0 to 1")

        def pairs(starts: Starts | None, q: Array, points: Array) -> Estimate:
            result = Estimate.absent(q.shape)
            for first in range(0, int(points.max()) + 1, 512):  # the table is large per start
                here = (points >= first) & (points < first + 512)
                some = starts and starts.take(np.arange(first, min(first + 512, len(starts))))
                distribution = self.shared(Distribution, some)
                found = quantiles(distribution, q[here], points[here] - first, sampling=sampling)
                result.put(here, found)
            return result

        return self.at(pairs, r, theta, levels)

    def tail_prefactor(self, r: Coordinate = None, theta: Coordinate = None) -> Estimate:
        return self._each(lambda starts: tail_prefactor(self.cell, starts), r, theta)

    @quietly
    def decay_rates(self, count: int) -> Estimate:
        return spectrum.decay_rates(self.problem, _whole("count", count, 1, spectrum.MOST_RATES))

    @quietly
    def narrow_exit_rate(self) -> Estimate:
        return spectrum.narrow_exit_rate(self.problem)

    @quietly
    def simplified_rate(self) -> Estimate:
        return spectrum.simplified_rate(self.problem)


def against_exact(scheme: Estimate, exact: Estimate) -> Estimate:
    """Give a fixed scheme's values their distance from the exact ones as error.

    Such a scheme has no tolerance to meet: it counts as converged wherever it has a value.
    """
    with np.errstate(invalid="ignore"):
        gap = np.where(scheme.value == exact.value, 0, np.abs(scheme.value - exact.value))
    return Estimate(scheme.value, gap + exact.error, scheme.converged | np.isfinite(scheme.value))


def assess(estimator: Estimator, quantity: Callable[[Estimator], Estimate]) -> Estimate:
    """A quantity whose error is its distance from the truth, whatever the method."""
    result = quantity(estimator)
    if estimator.problem.settings.method == "exact":
        return result
    return against_exact(result, quantity(estimator.exact))
