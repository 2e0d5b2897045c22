"""The library's front: `solve`."""

from __future__ import annotations  # keeps the signatures in `help` short

from collections.abc import Callable
from functools import partial
from typing import Any, Literal, NamedTuple, Unpack

import numpy as np
from numpy.typing import ArrayLike, NDArray

from escape_core.answers import Answers, Floats
from escape_core.batch import Batch
from escape_core.broadcasting import Cartesian, Coordinate, Point, broadcast
from escape_core.geometry.base import Geometry
from escape_core.geometry.spots import Spot
from escape_core.geometry.starts import Start
from escape_core.numerics.arguments import not_negative, numbers, whole, whole_numbers
from escape_core.numerics.arrays import Array
from escape_core.numerics.error_control import Estimate
from escape_core.permeability import permeability
from escape_core.problem import MOST_RATES
from escape_core.quantities import distribution, laplace, moments
from escape_core.quantities.boundary_values import Quantity
from escape_core.quantities.fastest import MOST_SEARCHERS, fastest_mean
from escape_core.quantities.moments import HIGHEST_ORDER
from escape_core.quantities.quantiles import quantiles
from escape_core.quantities.tail import tail_prefactor
from escape_core.requests import REQUESTS
from escape_core.settings import Settings
from escape_core.solvers.modes import estimates

_LARGEST_P = 1e40

Begin = str | Spot


class _Origin(NamedTuple):
    """Where the particles begin: at points or, without any, as the batch's own start says."""

    batch: Batch
    point: Point

    def broadcast(self, compute: Callable[[Start], Estimate]) -> Estimate:
        return broadcast(lambda starts, _: compute(starts), self.point)


class Solution(Answers):
    """The exit time τ in one shape, with unit diffusivity. Made by `solve`.

    Arguments broadcast as in NumPy, and scalars give a scalar. A value that misses the tolerance
    comes with a `ConvergenceWarning`.

    A start is ``r`` and ``theta``, or ``x``, ``y`` and in 3D ``z``, of which those left out are 0.
    On a sphere, ``azimuth`` may join ``r`` and ``theta``. A start outside the domain gives NaN.

    Without a point, ``start`` says how the particles are spread. ``"uniform"`` is even over the
    area or volume. ``"equilibrium"``, ``"region"``, ``"region 2"`` and so on, or a `Spot`, take the
    particles that are there at equilibrium, as a bleach does: more where the partition is high, and
    some of them bound. From a point or a uniform start, all begin unbound.

    Examples
    --------
    >>> from escape_core import Disk, solve
    >>> s = solve(Disk(eps=0.1))
    >>> s.mfpt(x=[0, 0.5, 2]).round(4).tolist()
    [3.2461, 3.5886, nan]
    """

    def _origin(self, r: Coordinate, theta: Coordinate, xyz: Cartesian, start: Begin) -> _Origin:
        point = self._start(r, theta, xyz)
        return _Origin(self._starting(start, point=point), point)

    def _at(self, quantity: Quantity, origin: _Origin, **options: Any) -> Estimate:
        return origin.broadcast(partial(origin.batch.solve, quantity, **options))

    def _along(
        self, quantity: Quantity, origin: _Origin, argument: Array, **options: Any
    ) -> Estimate:
        table = partial(origin.batch.solve, quantity, **options)
        return broadcast(table, origin.point, argument, by_point=quantity is quantiles)

    def _by_exit(self, exit: ArrayLike, compute: Callable[..., Estimate]) -> Estimate:
        exits = whole_numbers("exit", exit, 0, self._batch.exit_count)
        numbers, which = np.unique(exits, return_inverse=True)
        parts = [compute(through=int(number)) for number in numbers.tolist() or [1]]
        entries = np.arange(parts[0].value.size).reshape(parts[0].value.shape)
        return Estimate.stacked(parts).reshape((len(parts), -1))[which, entries]

    def gmfpt(self, *, start: Begin = "uniform") -> float:
        """Give the global mean first-passage time: the mean exit time from a spread start.

        Parameters
        ----------
        start
            As `Solution` describes it.

        Returns
        -------
        float
            In units of length² / diffusivity, as are all times.

        Examples
        --------
        >>> from escape_core import Disk, solve
        >>> s = solve(Disk(eps="all"))
        >>> print(f"{s.gmfpt():.4f}")
        0.1250
        """
        return self._values("gmfpt", self._starting(start).gmfpt()[0, 0, 0])

    def mfpt(
        self,
        r: Coordinate = None,
        theta: Coordinate = None,
        *,
        start: Begin = "uniform",
        **xyz: Unpack[Cartesian],
    ) -> Floats:
        """Give the mean first-passage time, or mean exit time.

        Parameters
        ----------
        r, theta, start, **xyz
            The start, as `Solution` describes it. Without one, the start is uniform.

        Returns
        -------
        ndarray
            The mean of τ from each start.

        Examples
        --------
        >>> from escape_core import Disk, solve
        >>> s = solve(Disk(eps="all"))
        >>> s.mfpt(r=[0, 0.5, 1], theta=0).round(4).tolist()
        [0.25, 0.1875, 0.0]
        """
        origin = self._origin(r, theta, xyz, start)
        return self._values("mfpt", origin.broadcast(origin.batch.mfpt))

    def moment(
        self,
        n: int,
        r: Coordinate = None,
        theta: Coordinate = None,
        *,
        start: Begin = "uniform",
        **xyz: Unpack[Cartesian],
    ) -> Floats:
        """Give a raw moment of the exit time.

        Parameters
        ----------
        n
            Its order, from 0 to 8.
        r, theta, start, **xyz
            The start, as `Solution` describes it. Without one, the start is uniform.

        Returns
        -------
        ndarray
            The mean of τⁿ.

        Examples
        --------
        >>> from escape_core import Disk, solve
        >>> s = solve(Disk(eps=0.1))
        >>> print(f"{s.moment(2):.4f}")
        20.1257
        """
        order = whole("n", n, 0, HIGHEST_ORDER)
        origin = self._origin(r, theta, xyz, start)
        return self._values("moment", origin.broadcast(partial(origin.batch.moment, order=order)))

    def variance(
        self,
        r: Coordinate = None,
        theta: Coordinate = None,
        *,
        start: Begin = "uniform",
        **xyz: Unpack[Cartesian],
    ) -> Floats:
        """Give the variance of the exit time.

        Parameters
        ----------
        r, theta, start, **xyz
            The start, as `Solution` describes it. Without one, the start is uniform.

        Returns
        -------
        ndarray
            For a uniform start it includes the spread between the starts.

        Examples
        --------
        >>> from escape_core import Disk, solve
        >>> s = solve(Disk(eps=0.1))
        >>> print(f"{s.variance(x=0.5):.4f}")
        10.4853
        """
        return self._values(
            "variance", self._at(moments.variance, self._origin(r, theta, xyz, start))
        )

    def mean_variance(self, *, start: Begin = "uniform") -> float:
        """Give the variance from each start, averaged over the domain.

        Parameters
        ----------
        start
            As `Solution` describes it.

        Returns
        -------
        float
            Unlike `variance`, it leaves out the spread between the starts.

        Examples
        --------
        >>> from escape_core import Disk, solve
        >>> s = solve(Disk(eps=0.1))
        >>> print(f"{s.mean_variance():.4f}")
        10.0628
        """
        return self._values("mean_variance", self._starting(start).mean_variance()[0, 0, 0])

    def std(
        self,
        r: Coordinate = None,
        theta: Coordinate = None,
        *,
        start: Begin = "uniform",
        **xyz: Unpack[Cartesian],
    ) -> Floats:
        """Give the standard deviation of the exit time.

        Parameters
        ----------
        r, theta, start, **xyz
            The start, as `Solution` describes it. Without one, the start is uniform.

        Returns
        -------
        ndarray
            The square root of the `variance`.

        Examples
        --------
        >>> from escape_core import Disk, solve
        >>> s = solve(Disk(eps=0.1))
        >>> print(f"{s.std():.4f}")
        3.2224
        """
        return self._values("std", self._at(moments.std, self._origin(r, theta, xyz, start)))

    def skewness(
        self,
        r: Coordinate = None,
        theta: Coordinate = None,
        *,
        start: Begin = "uniform",
        **xyz: Unpack[Cartesian],
    ) -> Floats:
        """Give the skewness of the exit time.

        Parameters
        ----------
        r, theta, start, **xyz
            The start, as `Solution` describes it. Without one, the start is uniform.

        Returns
        -------
        ndarray
            It is 2 for an exponential law, and NaN on a perfect exit.

        Examples
        --------
        >>> from escape_core import Disk, solve
        >>> s = solve(Disk(eps=0.1))
        >>> print(f"{s.skewness():.4f}")
        2.0111
        """
        return self._values(
            "skewness", self._at(moments.skewness, self._origin(r, theta, xyz, start))
        )

    def excess_kurtosis(
        self,
        r: Coordinate = None,
        theta: Coordinate = None,
        *,
        start: Begin = "uniform",
        **xyz: Unpack[Cartesian],
    ) -> Floats:
        """Give the kurtosis of the exit time, less 3.

        Parameters
        ----------
        r, theta, start, **xyz
            The start, as `Solution` describes it. Without one, the start is uniform.

        Returns
        -------
        ndarray
            It is 6 for an exponential law, and NaN on a perfect exit.

        Examples
        --------
        >>> from escape_core import Disk, solve
        >>> s = solve(Disk(eps=0.1))
        >>> print(f"{s.excess_kurtosis():.4f}")
        6.0477
        """
        estimate = self._at(moments.excess_kurtosis, self._origin(r, theta, xyz, start))
        return self._values("excess_kurtosis", estimate)

    def laplace_survival(
        self,
        p: ArrayLike,
        r: Coordinate = None,
        theta: Coordinate = None,
        *,
        start: Begin = "uniform",
        **xyz: Unpack[Cartesian],
    ) -> NDArray[np.inexact]:
        """Give the Laplace transform of the survival probability.

        Parameters
        ----------
        p
            Real or complex rates, with a modulus of at most 1e40.
        r, theta, start, **xyz
            The start, as `Solution` describes it. Without one, the start is uniform.

        Returns
        -------
        ndarray
            Complex if ``p`` is. At 0 it is the mean exit time.

        Examples
        --------
        >>> from escape_core import Disk, solve
        >>> s = solve(Disk(eps=0.1))
        >>> s.laplace_survival([0, 1]).round(4).tolist()
        [3.1211, 0.741]
        """
        values = numbers("p", p, "fiuc")
        if np.any(np.abs(values) > _LARGEST_P):
            raise ValueError("|p| cannot exceed 1e40")
        estimate = self._along(laplace.laplace_survival, self._origin(r, theta, xyz, start), values)
        return self._values("laplace_survival", estimate)

    def survival(
        self,
        t: ArrayLike,
        r: Coordinate = None,
        theta: Coordinate = None,
        *,
        start: Begin = "uniform",
        **xyz: Unpack[Cartesian],
    ) -> Floats:
        """Give the probability that a particle is still inside.

        Parameters
        ----------
        t
            Times, from 0 on.
        r, theta, start, **xyz
            The start, as `Solution` describes it. Without one, the start is uniform.

        Returns
        -------
        ndarray
            The probability that τ > t.

        Examples
        --------
        >>> from escape_core import Disk, solve
        >>> s = solve(Disk(eps=0.1))
        >>> s.survival([0, 1, 10]).round(4).tolist()
        [1.0, 0.7083, 0.0436]
        """
        estimate = self._along(
            distribution.survival, self._origin(r, theta, xyz, start), not_negative("t", t)
        )
        return self._values("survival", estimate)

    def density(
        self,
        t: ArrayLike,
        r: Coordinate = None,
        theta: Coordinate = None,
        *,
        start: Begin = "uniform",
        **xyz: Unpack[Cartesian],
    ) -> Floats:
        """Give the probability density of the exit time.

        Parameters
        ----------
        t
            Times, from 0 on.
        r, theta, start, **xyz
            The start, as `Solution` describes it. Without one, the start is uniform.

        Returns
        -------
        ndarray
            For a uniform start and a perfect exit, it is infinite at t = 0.

        Examples
        --------
        >>> from escape_core import Disk, solve
        >>> s = solve(Disk(eps=0.1))
        >>> s.density([1, 10], x=0.5).round(4).tolist()
        [0.2466, 0.0157]
        """
        estimate = self._along(
            distribution.density, self._origin(r, theta, xyz, start), not_negative("t", t)
        )
        return self._values("density", estimate)

    def quantile(
        self,
        q: ArrayLike,
        r: Coordinate = None,
        theta: Coordinate = None,
        *,
        start: Begin = "uniform",
        **xyz: Unpack[Cartesian],
    ) -> Floats:
        """Give the time by which a fraction of the particles has left.

        Parameters
        ----------
        q
            Fractions, from 0 to 1. The median is at 0.5.
        r, theta, start, **xyz
            The start, as `Solution` describes it. Without one, the start is uniform.

        Returns
        -------
        ndarray
            The times.

        Examples
        --------
        >>> from escape_core import Disk, solve
        >>> s = solve(Disk(eps=0.1))
        >>> s.quantile([0.5, 0.9]).round(4).tolist()
        [2.1234, 7.3201]
        """
        levels = numbers("q", q)
        if np.any((levels < 0) | (levels > 1)):
            raise ValueError("q must be a probability, from 0 to 1")
        return self._values(
            "quantile", self._along(quantiles, self._origin(r, theta, xyz, start), levels)
        )

    def sample(
        self,
        size: int | tuple[int, ...],
        r: Coordinate = None,
        theta: Coordinate = None,
        rng: int | np.random.Generator | None = None,
        *,
        start: Begin = "uniform",
        **xyz: Unpack[Cartesian],
    ) -> Floats:
        """Draw random exit times from the exact distribution.

        Parameters
        ----------
        size
            How many, or the shape of the result. Arrays of starts must broadcast to it.
        r, theta, start, **xyz
            The start, as `Solution` describes it. Without one, the start is uniform.
        rng
            A seed, or a NumPy generator.

        Returns
        -------
        ndarray
            Independent times.

        Examples
        --------
        >>> from escape_core import Disk, solve
        >>> s = solve(Disk(eps=0.1))
        >>> s.sample(3, rng=0).round(4).tolist()
        [3.157, 0.902, 0.0762]
        """
        try:
            levels = np.random.default_rng(rng).random(size)
        except TypeError as error:
            raise ValueError(f"size must be whole numbers, and rng a seed: {error}") from None
        origin = self._origin(r, theta, xyz, start)
        if np.broadcast_shapes(levels.shape, *map(np.shape, origin.point.values())) != levels.shape:
            raise ValueError(f"the starts do not broadcast to size {levels.shape}")
        estimate = self._along(quantiles, origin, levels, sampling=True)
        return self._values("sample", estimate)

    def decay_rates(self, count: int = 1) -> Floats:
        """Give the smallest rates at which the survival probability decays.

        In a disk, sector, annulus, rectangle or channel with no trap, region or further exit, only
        the modes that are even about each exit count. In any other 2D shape, every mode does. In 3D
        the modes are symmetric about the axis, and several caps give only the first rate.

        Parameters
        ----------
        count
            How many, up to 200.

        Returns
        -------
        ndarray
            The eigenvalues of the diffusion operator, ascending.

        Examples
        --------
        >>> from escape_core import Disk, solve
        >>> s = solve(Disk(eps="all"))
        >>> s.decay_rates(2).round(4).tolist()
        [5.7832, 14.682]
        """
        estimate = self._batch.decay_rates(whole("count", count, 1, MOST_RATES))[0, :, 0]
        return self._values("decay_rates", estimate)

    def decay_rate_estimate(self, kind: Literal["narrow", "simplified"] = "simplified") -> float:
        """Give one of the paper's cheap estimates of the first rate, for one perfect exit in 2D.

        Parameters
        ----------
        kind
            ``"narrow"`` is the leading order for a small exit. ``"simplified"`` holds the coupling
            at its value for a disk, and is also right for a wall that is all exit.

        Returns
        -------
        float
            The estimate, to compare with `decay_rates`.

        Examples
        --------
        >>> from escape_core import Disk, solve
        >>> s = solve(Disk(eps=0.1))
        >>> print(f"{s.decay_rate_estimate('narrow'):.4f}")
        0.3338
        """
        if kind not in ("narrow", "simplified"):
            raise ValueError(f"kind must be 'narrow' or 'simplified', not {kind!r}")
        formula = estimates.narrow_exit_rate if kind == "narrow" else estimates.simplified_rate
        estimate = self._batch.solve(formula, request=REQUESTS[f"decay_rate_{kind}"])[0, 0, 0]
        return self._values("decay_rate_estimate", estimate)

    def tail_prefactor(
        self,
        r: Coordinate = None,
        theta: Coordinate = None,
        *,
        start: Begin = "uniform",
        **xyz: Unpack[Cartesian],
    ) -> Floats:
        """Give the prefactor of the survival probability's exponential tail.

        Parameters
        ----------
        r, theta, start, **xyz
            The start, as `Solution` describes it. Without one, the start is uniform.

        Returns
        -------
        ndarray
            A in survival ≈ A exp(-rate t), at long times. The density's is A × rate.

        Examples
        --------
        >>> from escape_core import Disk, solve
        >>> s = solve(Disk(eps=0.1))
        >>> print(f"{s.tail_prefactor():.4f}")
        0.9651
        """
        return self._values(
            "tail_prefactor", self._at(tail_prefactor, self._origin(r, theta, xyz, start))
        )

    def splitting(
        self,
        exit: ArrayLike,
        r: Coordinate = None,
        theta: Coordinate = None,
        *,
        start: Begin = "uniform",
        **xyz: Unpack[Cartesian],
    ) -> Floats:
        """Give the probability of leaving through one exit.

        Parameters
        ----------
        exit
            Its number. Exits count from 1, then come the traps, and 0 is the far wall.
        r, theta, start, **xyz
            The start, as `Solution` describes it. Without one, the start is uniform.

        Returns
        -------
        ndarray
            Over all ways out, these add up to 1.

        Examples
        --------
        >>> from escape_core import Disk, Exit, solve
        >>> s = solve(Disk(eps=0.1, more_exits=[Exit(at=0, eps=0.3)]))
        >>> s.splitting([1, 2]).round(4).tolist()
        [0.4127, 0.5873]
        """
        origin = self._origin(r, theta, xyz, start)

        def share(through: int) -> Estimate:
            return origin.broadcast(partial(origin.batch.splitting, through=through))

        return self._values("splitting", self._by_exit(exit, share))

    def conditional_mfpt(
        self,
        exit: ArrayLike,
        r: Coordinate = None,
        theta: Coordinate = None,
        *,
        start: Begin = "uniform",
        **xyz: Unpack[Cartesian],
    ) -> Floats:
        """Give the mean exit time of the particles that leave through one exit.

        Parameters
        ----------
        exit
            Its number. Exits count from 1, then come the traps, and 0 is the far wall.
        r, theta, start, **xyz
            The start, as `Solution` describes it. Without one, the start is uniform.

        Returns
        -------
        ndarray
            NaN where no particle can leave that way.

        Examples
        --------
        >>> from escape_core import Disk, Exit, solve
        >>> s = solve(Disk(eps=0.1, more_exits=[Exit(at=0, eps=0.3)]))
        >>> s.conditional_mfpt([1, 2]).round(4).tolist()
        [0.9872, 0.9375]
        """
        estimate = self._by_exit(
            exit, partial(self._at, moments.conditional_mean, self._origin(r, theta, xyz, start))
        )
        return self._values("conditional_mfpt", estimate)

    def exit_density(
        self,
        exit: ArrayLike,
        t: ArrayLike,
        r: Coordinate = None,
        theta: Coordinate = None,
        *,
        start: Begin = "uniform",
        **xyz: Unpack[Cartesian],
    ) -> Floats:
        """Give the probability density of leaving through one exit.

        Parameters
        ----------
        exit
            Its number. Exits count from 1, then come the traps, and 0 is the far wall.
        t
            Times, from 0 on.
        r, theta, start, **xyz
            The start, as `Solution` describes it. Without one, the start is uniform.

        Returns
        -------
        ndarray
            Its integral over time is the `splitting` probability.

        Examples
        --------
        >>> from escape_core import Disk, Exit, solve
        >>> s = solve(Disk(eps=0.1, more_exits=[Exit(at=0, eps=0.3)]))
        >>> s.exit_density([1, 2], t=1).round(4).tolist()
        [0.1473, 0.1983]
        """
        times = not_negative("t", t)
        estimate = self._by_exit(
            exit,
            partial(self._along, distribution.density, self._origin(r, theta, xyz, start), times),
        )
        return self._values("exit_density", estimate)

    def fastest_mean(
        self,
        searchers: ArrayLike,
        r: Coordinate = None,
        theta: Coordinate = None,
        *,
        start: Begin = "uniform",
        **xyz: Unpack[Cartesian],
    ) -> Floats:
        """Give the mean exit time of the first of several independent particles.

        Parameters
        ----------
        searchers
            Their number, from 1 to 10⁶.
        r, theta, start, **xyz
            The start, as `Solution` describes it. Without one, the start is uniform.

        Returns
        -------
        ndarray
            The mean of the least of their times.

        Examples
        --------
        >>> from escape_core import Disk, solve
        >>> s = solve(Disk(eps=0.1))
        >>> s.fastest_mean([1, 10]).round(4).tolist()
        [3.1211, 0.2515]
        """
        counts = whole_numbers("searchers", searchers, 1, MOST_SEARCHERS)
        estimate = self._along(fastest_mean, self._origin(r, theta, xyz, start), counts)
        return self._values("fastest_mean", estimate)

    def escape_probability(
        self,
        death_rate: ArrayLike,
        r: Coordinate = None,
        theta: Coordinate = None,
        *,
        start: Begin = "uniform",
        **xyz: Unpack[Cartesian],
    ) -> Floats:
        """Give the probability that a particle leaves before it dies or is degraded.

        Parameters
        ----------
        death_rate
            The constant rate at which it dies.
        r, theta, start, **xyz
            The start, as `Solution` describes it. Without one, the start is uniform.

        Returns
        -------
        ndarray
            The probability of leaving alive.

        Examples
        --------
        >>> from escape_core import Disk, solve
        >>> s = solve(Disk(eps=0.1))
        >>> s.escape_probability([0, 1]).round(4).tolist()
        [1.0, 0.259]
        """
        rates = not_negative("death_rate", death_rate, _LARGEST_P)
        estimate = self._along(
            laplace.escape_probability, self._origin(r, theta, xyz, start), rates
        )
        return self._values("escape_probability", estimate)

    def reset_mfpt(
        self,
        reset_rate: ArrayLike,
        r: Coordinate = None,
        theta: Coordinate = None,
        *,
        start: Begin = "uniform",
        **xyz: Unpack[Cartesian],
    ) -> Floats:
        """Give the mean exit time of a particle that returns to its start at random times.

        Parameters
        ----------
        reset_rate
            The rate of those restarts. A uniform start is drawn afresh each time.
        r, theta, start, **xyz
            The start, as `Solution` describes it. Without one, the start is uniform.

        Returns
        -------
        ndarray
            The mean time, with all restarts.

        Examples
        --------
        >>> from escape_core import Disk, solve
        >>> s = solve(Disk(eps=0.1))
        >>> s.reset_mfpt([0, 1]).round(4).tolist()
        [3.1211, 2.8611]
        """
        rates = not_negative("reset_rate", reset_rate, _LARGEST_P)
        estimate = self._along(laplace.reset_mean_time, self._origin(r, theta, xyz, start), rates)
        return self._values("reset_mfpt", estimate)

    def capture_rate(self) -> float:
        """Give the steady flow into the exits, from a far wall at unit concentration.

        For a `Shell` with ``r_c = inf``, infinity is held at that concentration. The far wall's own
        reactivity plays no part.

        Returns
        -------
        float
            In open space, a sphere that is all exit takes 4π.

        Examples
        --------
        >>> from escape_core import Shell, solve
        >>> s = solve(Shell(eps="all", r_c=float("inf")))
        >>> print(f"{s.capture_rate():.4f}")
        12.5664
        """
        return self._values("capture_rate", self._batch.capture_rate()[0, 0, 0])

    def permeability(self) -> float:
        """Give the reactivity of a uniformly leaky wall that has the same first decay rate.

        It turns a wall with many pores into the ``permeability`` of a `Region`'s membrane.

        Returns
        -------
        float
            A κ, in units of diffusivity / length.

        Examples
        --------
        >>> from escape_core import Ball, solve
        >>> print(f"{solve(Ball(eps=0.02, pores=100), rtol=1e-6).permeability():.3f}")
        0.730
        """
        return self._values("permeability", permeability(self._batch)[0, 0, 0])

    def occupancy(
        self, t: ArrayLike, *, start: Begin = "uniform", watch: Begin | None = None
    ) -> Floats:
        """Give the probability that a particle is in a watched place, be it bound or not.

        Parameters
        ----------
        t
            Times, from 0 on.
        start
            As `Solution` describes it. The cell may be closed.
        watch
            A region or a `Spot`, named as a start is. By default it is the start. A region
            includes those that are nested in it.

        Returns
        -------
        ndarray
            A Gaussian spot counts each particle with its weight there.

        Examples
        --------
        >>> from escape_core import Disk, Region, solve
        >>> s = solve(Disk(eps=0, regions=[Region(radius=0.5, permeability=0.1)]))
        >>> s.occupancy([0, 1, 100], start="region").round(4).tolist()
        [1.0, 0.6964, 0.25]
        """
        table = partial(self._starting(start, watch).watched, "occupancy")
        return self._values("occupancy", broadcast(table, {}, not_negative("t", t)))

    def recovery(
        self, t: ArrayLike, *, start: Begin = "uniform", watch: Begin | None = None
    ) -> Floats:
        """Give a FRAP curve: 1 - occupancy(t) / occupancy(0).

        Parameters
        ----------
        t
            Times since the bleach.
        start, watch
            What is bleached and what is watched, as in `occupancy`.

        Returns
        -------
        ndarray
            It rises from 0. In a closed cell it ends below 1, since the bleached particles stay.

        Examples
        --------
        >>> from escape_core import Disk, Spot, solve
        >>> s = solve(Disk(eps=0, k_on=3, k_off=1.5))
        >>> s.recovery([0, 1, 100], start=Spot(radius=0.2)).round(4).tolist()
        [0.0, 0.7909, 0.96]
        """
        table = partial(self._starting(start, watch).watched, "recovery")
        return self._values("recovery", broadcast(table, {}, not_negative("t", t)))

    def concentration(
        self,
        t: ArrayLike,
        r: Coordinate = None,
        theta: Coordinate = None,
        *,
        start: Begin = "uniform",
        **xyz: Unpack[Cartesian],
    ) -> Floats:
        """Give the probability of being at a point, per area or volume, be it bound or not.

        Parameters
        ----------
        t
            Times, from 0 on.
        r, theta, **xyz
            The point at which it is read. One on a region's edge counts as inside.
        start
            How the particles are spread at first, as `Solution` describes it.

        Returns
        -------
        ndarray
            NaN outside the domain.

        Examples
        --------
        >>> from escape_core import Disk, Spot, solve
        >>> s = solve(Disk(eps=0))
        >>> s.concentration([0, 100], x=0, start=Spot(radius=0.5)).round(4).tolist()
        [1.2732, 0.3183]
        """
        if not (point := self._start(r, theta, xyz)):
            raise ValueError("concentration needs the point at which it is read, such as x=0, y=0")
        table = self._starting(start).concentration
        return self._values("concentration", broadcast(table, point, not_negative("t", t)))

    def error(self, quantity: str, *args: Any, **kwargs: Any) -> Floats:
        """Give the estimated absolute error of another method's result.

        Parameters
        ----------
        quantity
            The name of that method.
        *args, **kwargs
            Its arguments.

        Returns
        -------
        ndarray
            For the schemes ``"matrix"`` and ``"approximate"``, the distance from the exact value.

        Examples
        --------
        >>> from escape_core import Disk, solve
        >>> bool(solve(Disk(eps=0.1)).error("mfpt", r=0.5, theta=0) < 1e-8)
        True
        """
        if quantity in ("sample", "error") or quantity[:1] == "_" or quantity not in vars(Solution):
            raise ValueError(f"no error estimate for {quantity!r}; name a method such as 'mfpt'")

        def estimate(batch: Batch) -> Estimate:
            solution = self if batch is self._batch else Solution(self.geometry, batch.settings)
            return solution._estimate(quantity, *args, **kwargs)

        return np.asarray(self._batch.assessed(estimate).error)[()]


def solve(
    geometry: Geometry, method: str = "exact", rtol: float | None = None, *, n_modes: int = 100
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
        The default is 1e-8, and 1e-3 for a body that needs the 3D mesh.
    n_modes
        The size of M for ``"matrix"``.

    Returns
    -------
    Solution
        Its methods give the quantities.

    Examples
    --------
    >>> from escape_core import Annulus, solve
    >>> print(f"{solve(Annulus(eps=0.13, r_c=0.7)).gmfpt():.5f}")
    2.60999
    """
    return Solution(geometry, Settings.of(method, rtol, n_modes))
