"""The library's front: `solve`."""

from collections.abc import Callable
from functools import partial
from typing import Any, Literal, Unpack

import numpy as np
from numpy.typing import ArrayLike

from escape_core.answers import Answers, answer
from escape_core.batch import Batch
from escape_core.broadcasting import Cartesian, Coordinate, Point, broadcast
from escape_core.geometry.base import Geometry
from escape_core.numerics.arguments import not_negative, numbers, whole, whole_numbers
from escape_core.numerics.arrays import Array
from escape_core.numerics.error_control import Estimate
from escape_core.problem import MOST_RATES
from escape_core.quantities import distribution, laplace, moments
from escape_core.quantities.boundary_values import Quantity
from escape_core.quantities.fastest import MOST_SEARCHERS, fastest_mean
from escape_core.quantities.mean_variance import mean_variance
from escape_core.quantities.moments import HIGHEST_ORDER
from escape_core.quantities.quantiles import quantiles
from escape_core.quantities.tail import tail_prefactor
from escape_core.requests import REQUESTS
from escape_core.settings import Settings
from escape_core.solvers.modes import estimates

_LARGEST_P = 1e40


class Solution(Answers):
    """The exit time τ in one geometry, with unit diffusivity. Made by `solve`.

    Arguments broadcast as in NumPy, and scalars give a scalar. A start is ``r`` and ``theta``,
    or ``x``, ``y`` and in 3D ``z``, of which those left out are 0. On a sphere, ``azimuth``
    may join ``r`` and ``theta``. Without any, it is spread
    uniformly over the area or volume. A start outside the domain gives NaN. Exits count from 1,
    then come the traps, and 0 is the far wall.
    """

    def _at(self, quantity: Quantity, start: Point, **options: Any) -> Estimate:
        return broadcast(lambda starts, _: self._batch.solve(quantity, starts, **options), start)

    def _along(self, quantity: Quantity, start: Point, argument: Array, **options: Any) -> Estimate:
        table = partial(self._batch.solve, quantity, **options)
        return broadcast(table, start, argument, by_point=quantity is quantiles)

    def _by_exit(self, exit: ArrayLike, compute: Callable[..., Estimate]) -> Estimate:
        exits = whole_numbers("exit", exit, 0, self._batch.exit_count)
        numbers, which = np.unique(exits, return_inverse=True)
        parts = [compute(through=int(number)) for number in numbers.tolist() or [1]]
        entries = np.arange(parts[0].value.size).reshape(parts[0].value.shape)
        return Estimate.stacked(parts).reshape((len(parts), -1))[which, entries]

    @answer
    def gmfpt(self) -> Estimate:
        """The mean exit time from a uniform start."""
        return self._batch.gmfpt()[0, 0, 0]

    @answer
    def mfpt(
        self, r: Coordinate = None, theta: Coordinate = None, **xyz: Unpack[Cartesian]
    ) -> Estimate:
        """The mean exit time."""
        return broadcast(lambda starts, _: self._batch.mfpt(starts), self._start(r, theta, xyz))

    @answer
    def moment(
        self, n: int, r: Coordinate = None, theta: Coordinate = None, **xyz: Unpack[Cartesian]
    ) -> Estimate:
        """The raw moment E[τⁿ], for n up to 8."""
        order = whole("n", n, 0, HIGHEST_ORDER)
        return broadcast(
            lambda starts, _: self._batch.moment(starts, order), self._start(r, theta, xyz)
        )

    @answer
    def variance(
        self, r: Coordinate = None, theta: Coordinate = None, **xyz: Unpack[Cartesian]
    ) -> Estimate:
        """The variance of τ. For a uniform start it includes the spread between starts."""
        return self._at(moments.variance, self._start(r, theta, xyz))

    @answer
    def mean_variance(self) -> Estimate:
        """The variance from each start, averaged over the domain."""
        return self._batch.solve(mean_variance)[0, 0, 0]

    @answer
    def std(
        self, r: Coordinate = None, theta: Coordinate = None, **xyz: Unpack[Cartesian]
    ) -> Estimate:
        """The standard deviation of τ."""
        return self._at(moments.std, self._start(r, theta, xyz))

    @answer
    def skewness(
        self, r: Coordinate = None, theta: Coordinate = None, **xyz: Unpack[Cartesian]
    ) -> Estimate:
        """The skewness of τ; NaN on a perfect exit."""
        return self._at(moments.skewness, self._start(r, theta, xyz))

    @answer
    def excess_kurtosis(
        self, r: Coordinate = None, theta: Coordinate = None, **xyz: Unpack[Cartesian]
    ) -> Estimate:
        """The kurtosis of τ less 3; NaN on a perfect exit."""
        return self._at(moments.excess_kurtosis, self._start(r, theta, xyz))

    @answer
    def laplace_survival(
        self, p: ArrayLike, r: Coordinate = None, theta: Coordinate = None, **xyz: Unpack[Cartesian]
    ) -> Estimate:
        """The Laplace transform of the survival probability, at real or complex p."""
        values = numbers("p", p, "fiuc")
        if np.any(np.abs(values) > _LARGEST_P):
            raise ValueError("|p| cannot exceed 1e40")
        return self._along(laplace.laplace_survival, self._start(r, theta, xyz), values)

    @answer
    def survival(
        self, t: ArrayLike, r: Coordinate = None, theta: Coordinate = None, **xyz: Unpack[Cartesian]
    ) -> Estimate:
        """The probability that τ > t."""
        return self._along(distribution.survival, self._start(r, theta, xyz), not_negative("t", t))

    @answer
    def density(
        self, t: ArrayLike, r: Coordinate = None, theta: Coordinate = None, **xyz: Unpack[Cartesian]
    ) -> Estimate:
        """The probability density of τ. For a uniform start and a perfect exit, infinite at 0."""
        return self._along(distribution.density, self._start(r, theta, xyz), not_negative("t", t))

    @answer
    def quantile(
        self, q: ArrayLike, r: Coordinate = None, theta: Coordinate = None, **xyz: Unpack[Cartesian]
    ) -> Estimate:
        """The time by which a fraction q of the particles has left."""
        levels = numbers("q", q)
        if np.any((levels < 0) | (levels > 1)):
            raise ValueError("q must be a probability, from 0 to 1")
        return self._along(quantiles, self._start(r, theta, xyz), levels)

    @answer
    def sample(
        self,
        size: int | tuple[int, ...],
        r: Coordinate = None,
        theta: Coordinate = None,
        rng: int | np.random.Generator | None = None,
        **xyz: Unpack[Cartesian],
    ) -> Estimate:
        """Random exit times from the exact distribution; ``rng`` is a seed or a generator.

        As in NumPy, arrays of starts must broadcast against ``size``.
        """
        try:
            levels = np.random.default_rng(rng).random(size)
        except TypeError as error:
            raise ValueError(f"size must be whole numbers, and rng a seed: {error}") from None
        if (
            np.broadcast_shapes(levels.shape, *map(np.shape, self._start(r, theta, xyz).values()))
            != levels.shape
        ):
            raise ValueError(f"the starts do not broadcast to size {levels.shape}")
        return self._along(quantiles, self._start(r, theta, xyz), levels, sampling=True)

    @answer
    def decay_rates(self, count: int = 1) -> Estimate:
        """The smallest decay rates, ascending.

        In a disk, sector, annulus, rectangle or channel with no trap and no ``more_exits``, only
        the modes that are even about each exit count. In any other 2D shape, every mode does. In
        3D the modes are symmetric about the axis, and several caps give only the first rate.
        """
        return self._batch.decay_rates(whole("count", count, 1, MOST_RATES))[0, :, 0]

    @answer
    def decay_rate_estimate(self, kind: Literal["narrow", "simplified"] = "simplified") -> Estimate:
        """One of the paper's cheap estimates of the first rate, for one perfect exit in 2D.

        ``"narrow"`` is its leading order for a small exit. ``"simplified"`` holds the
        coupling at its value for a disk, and is also right for a wall that is all exit.
        """
        if kind not in ("narrow", "simplified"):
            raise ValueError(f"kind must be 'narrow' or 'simplified', not {kind!r}")
        estimate = estimates.narrow_exit_rate if kind == "narrow" else estimates.simplified_rate
        return self._batch.solve(estimate, request=REQUESTS[f"decay_rate_{kind}"])[0, 0, 0]

    @answer
    def tail_prefactor(
        self, r: Coordinate = None, theta: Coordinate = None, **xyz: Unpack[Cartesian]
    ) -> Estimate:
        """A in survival ≈ A exp(-rate t) at long times. The density's is A × rate."""
        return self._at(tail_prefactor, self._start(r, theta, xyz))

    @answer
    def splitting(
        self,
        exit: ArrayLike,
        r: Coordinate = None,
        theta: Coordinate = None,
        **xyz: Unpack[Cartesian],
    ) -> Estimate:
        """The probability of leaving through one exit."""
        start = self._start(r, theta, xyz)

        def share(through: int) -> Estimate:
            return broadcast(lambda at, _: self._batch.splitting(at, through=through), start)

        return self._by_exit(exit, share)

    @answer
    def conditional_mfpt(
        self,
        exit: ArrayLike,
        r: Coordinate = None,
        theta: Coordinate = None,
        **xyz: Unpack[Cartesian],
    ) -> Estimate:
        """The mean exit time of the particles that leave through one exit; NaN if none can."""
        return self._by_exit(
            exit, partial(self._at, moments.conditional_mean, self._start(r, theta, xyz))
        )

    @answer
    def exit_density(
        self,
        exit: ArrayLike,
        t: ArrayLike,
        r: Coordinate = None,
        theta: Coordinate = None,
        **xyz: Unpack[Cartesian],
    ) -> Estimate:
        """The density of leaving through one exit at time t. It integrates to the `splitting`."""
        times = not_negative("t", t)
        return self._by_exit(
            exit, partial(self._along, distribution.density, self._start(r, theta, xyz), times)
        )

    @answer
    def fastest_mean(
        self,
        searchers: ArrayLike,
        r: Coordinate = None,
        theta: Coordinate = None,
        **xyz: Unpack[Cartesian],
    ) -> Estimate:
        """The mean exit time of the first of 1 to 10⁶ independent particles."""
        counts = whole_numbers("searchers", searchers, 1, MOST_SEARCHERS)
        return self._along(fastest_mean, self._start(r, theta, xyz), counts)

    @answer
    def escape_probability(
        self,
        death_rate: ArrayLike,
        r: Coordinate = None,
        theta: Coordinate = None,
        **xyz: Unpack[Cartesian],
    ) -> Estimate:
        """The probability that a particle which dies at this rate leaves alive."""
        rates = not_negative("death_rate", death_rate, _LARGEST_P)
        return self._along(laplace.escape_probability, self._start(r, theta, xyz), rates)

    @answer
    def reset_mfpt(
        self,
        reset_rate: ArrayLike,
        r: Coordinate = None,
        theta: Coordinate = None,
        **xyz: Unpack[Cartesian],
    ) -> Estimate:
        """The mean exit time with restarts at this rate. A uniform start is drawn afresh."""
        rates = not_negative("reset_rate", reset_rate, _LARGEST_P)
        return self._along(laplace.reset_mean_time, self._start(r, theta, xyz), rates)

    @answer
    def capture_rate(self) -> Estimate:
        """The steady flow into the exits, when the far wall is held at unit concentration.

        For a `Shell` with ``r_c = inf`` infinity is held so, and a sphere that is all exit
        takes 4π. The far wall's own reactivity plays no part.
        """
        return self._batch.capture_rate()[0, 0, 0]

    def error(self, quantity: str, *args: Any, **kwargs: Any) -> Any:
        """The estimated absolute error of another method, as in ``error("mfpt", 0.5, 0)``.

        For ``"matrix"`` and ``"approximate"`` it is the distance from the exact value.
        """
        if quantity == "sample" or not hasattr(getattr(Solution, quantity, None), "__wrapped__"):
            raise ValueError(f"no error estimate for {quantity!r}; name a method such as 'mfpt'")

        def estimate(batch: Batch) -> Estimate:
            solution = self if batch is self._batch else Solution(self.geometry, batch.settings)
            return solution._estimate(quantity, *args, **kwargs)

        return np.asarray(self._batch.assessed(estimate).error)[()]


def solve(
    geometry: Geometry, method: str = "exact", rtol: float = 1e-8, *, n_modes: int = 100
) -> Solution:
    """Set up the exit problem. The work happens when a quantity is asked for.

    Parameters
    ----------
    geometry
        A shape, such as a `Disk`, a `Shell` or an `Outline`.
    method
        ``"exact"`` refines until it meets ``rtol``, and warns if it cannot. ``"matrix"`` and
        ``"approximate"`` are the paper's two schemes, which have errors of their own.
    rtol
        The relative tolerance. For survival and density it is absolute below a value of 1.
    n_modes
        The size of M for ``"matrix"``.

    Examples
    --------
    >>> from escape_core import Annulus, solve
    >>> print(f"{solve(Annulus(eps=0.13, r_c=0.7)).gmfpt():.5f}")
    2.60999
    """
    return Solution(geometry, Settings(method, rtol, n_modes))
