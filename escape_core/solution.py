"""The library's front: `solve` and `solve_flow`."""

import warnings
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from escape_core.geometry.base import Geometry
from escape_core.geometry.flat import Channel
from escape_core.numerics.error_control import ConvergenceWarning, Estimate
from escape_core.quantities import flow
from escape_core.quantities.estimator import Coordinate, Estimator, assess
from escape_core.schemes.method_choice import Settings


class _Answers:
    def __init__(self, geometry: Geometry, settings: Settings) -> None:
        self._estimator = Estimator(geometry, settings)

    @property
    def geometry(self) -> Geometry:
        return self._estimator.geometry

    def __repr__(self) -> str:
        settings = self._estimator.problem.settings
        return (
            f"{type(self).__name__}({self.geometry!r}, "
            f"method={settings.method!r}, rtol={settings.rtol:g})"
        )

    def _checked(self, name: str, estimate: Estimate) -> Any:
        missed = ~np.asarray(estimate.converged)
        if missed.any():
            warnings.warn(
                f"{name}: {missed.sum()} of {missed.size} values miss their tolerance in {self!r}; "
                f"the estimated error is up to {np.asarray(estimate.error)[missed].max():.1e}. "
                "Accept that with a larger rtol, or see the supported range in docs/method.md.",
                ConvergenceWarning,
                stacklevel=3,
            )
        return np.asarray(estimate.value)[()]


class Solution(_Answers):
    """The exit time τ in one geometry, with unit diffusivity. Made by `solve`.

    Arguments broadcast as in NumPy, and scalars give a scalar. Leave out ``r`` and ``theta``
    for a start spread uniformly over the area. A start outside the domain gives NaN.
    """

    def gmfpt(self) -> Any:
        """The mean exit time, averaged over the area."""
        return self._checked("gmfpt", self._estimator.gmfpt())

    def mfpt(self, r: Coordinate = None, theta: Coordinate = None) -> Any:
        """The mean exit time."""
        return self._checked("mfpt", self._estimator.mfpt(r, theta))

    def moment(self, n: int, r: Coordinate = None, theta: Coordinate = None) -> Any:
        """The raw moment E[τⁿ], for n up to 8."""
        return self._checked("moment", self._estimator.moment(n, r, theta))

    def variance(self, r: Coordinate = None, theta: Coordinate = None) -> Any:
        """The variance of τ. For a uniform start it includes the spread between starts."""
        return self._checked("variance", self._estimator.variance(r, theta))

    def mean_variance(self) -> Any:
        """The area average of the variance from each start."""
        return self._checked("mean_variance", self._estimator.mean_variance())

    def std(self, r: Coordinate = None, theta: Coordinate = None) -> Any:
        """The standard deviation of τ."""
        return self._checked("std", self._estimator.std(r, theta))

    def skewness(self, r: Coordinate = None, theta: Coordinate = None) -> Any:
        """The skewness of τ; NaN on the exit."""
        return self._checked("skewness", self._estimator.skewness(r, theta))

    def excess_kurtosis(self, r: Coordinate = None, theta: Coordinate = None) -> Any:
        """The kurtosis of τ less 3; NaN on the exit."""
        return self._checked("excess_kurtosis", self._estimator.excess_kurtosis(r, theta))

    def laplace_survival(self, p: ArrayLike, r: Coordinate = None, theta: Coordinate = None) -> Any:
        """The Laplace transform of the survival probability, at real or complex p."""
        return self._checked("laplace_survival", self._estimator.laplace_survival(p, r, theta))

    def survival(self, t: ArrayLike, r: Coordinate = None, theta: Coordinate = None) -> Any:
        """The probability that τ > t."""
        return self._checked("survival", self._estimator.survival(t, r, theta))

    def density(self, t: ArrayLike, r: Coordinate = None, theta: Coordinate = None) -> Any:
        """The probability density of τ. For a uniform start it is infinite at t = 0."""
        return self._checked("density", self._estimator.density(t, r, theta))

    def quantile(self, q: ArrayLike, r: Coordinate = None, theta: Coordinate = None) -> Any:
        """The time by which a fraction q of the particles has left."""
        return self._checked("quantile", self._estimator.quantile(q, r, theta))

    def sample(
        self,
        size: int | tuple[int, ...],
        r: Coordinate = None,
        theta: Coordinate = None,
        rng: int | np.random.Generator | None = None,
    ) -> Any:
        """Random exit times from the exact distribution; ``rng`` is a seed or a generator.

        As in NumPy, arrays of starts must broadcast against ``size``.
        """
        try:
            levels = np.random.default_rng(rng).random(size)
        except TypeError as error:
            raise ValueError(f"size must be whole numbers, and rng a seed: {error}") from None
        if np.broadcast_shapes(levels.shape, np.shape(r), np.shape(theta)) != levels.shape:  # type: ignore[arg-type]
            raise ValueError(f"the starts do not broadcast to size {levels.shape}")
        return self._checked("sample", self._estimator.quantile(levels, r, theta, sampling=True))

    def decay_rates(self, count: int = 1) -> Any:
        """The smallest decay rates, ascending, of modes that are even about the exit's centre."""
        return self._checked("decay_rates", self._estimator.decay_rates(count))

    def decay_rate_estimate(self, kind: Literal["narrow", "simplified"] = "simplified") -> Any:
        """One of the paper's cheap estimates of the first rate.

        ``"narrow"`` is its leading order for a small exit. ``"simplified"`` holds the
        coupling at its value for a disk, and is also right for a wall that is all exit.
        """
        if kind not in ("narrow", "simplified"):
            raise ValueError(f"kind must be 'narrow' or 'simplified', not {kind!r}")
        own = self._estimator
        found = own.narrow_exit_rate() if kind == "narrow" else own.simplified_rate()
        return self._checked("decay_rate_estimate", found)

    def tail_prefactor(self, r: Coordinate = None, theta: Coordinate = None) -> Any:
        """A in survival ≈ A exp(-rate t) at long times. The density's is A × rate."""
        return self._checked("tail_prefactor", self._estimator.tail_prefactor(r, theta))

    def error(self, quantity: str, *args: Any, **kwargs: Any) -> Any:
        """The estimated absolute error of another method, as in ``error("mfpt", 0.5, 0)``.

        For ``"matrix"`` and ``"approximate"`` it is the distance from the exact value.
        """
        if quantity.startswith("_") or not all(hasattr(c, quantity) for c in (Estimator, Solution)):
            raise ValueError(f"no error estimate for {quantity!r}; name a method such as 'mfpt'")
        estimate = assess(self._estimator, lambda own: getattr(own, quantity)(*args, **kwargs))
        return np.asarray(estimate.error)[()]


class Flow(_Answers):
    """The flow along a grooved channel, for unit viscosity and forcing. Made by `solve_flow`."""

    def velocity(
        self,
        r: Coordinate = None,
        theta: Coordinate = None,
        t: ArrayLike | None = None,
        initial: flow.Profile | None = None,
    ) -> Any:
        """The velocity, or its mean over the cross-section without ``r`` and ``theta``.

        It is steady without ``t``. With it, the flow starts from rest, or from the profile
        ``initial(r)``, a function that takes an array of depths.
        """
        return self._checked("velocity", flow.velocity(self._estimator, r, theta, t, initial))

    def flow_rate(self, t: ArrayLike | None = None, initial: flow.Profile | None = None) -> Any:
        """The volume per unit time through one period, which is 2π wide."""
        return self._checked("flow_rate", flow.flow_rate(self._estimator, t, initial))

    def slip_length(self) -> Any:
        """The slip length of the uniform floor that gives the same steady flow rate."""
        return self._checked("slip_length", flow.slip_length(self._estimator))


def solve(
    geometry: Geometry, method: str = "exact", rtol: float = 1e-8, *, n_modes: int = 100
) -> Solution:
    """Set up the exit problem. The work happens when a quantity is asked for.

    Parameters
    ----------
    geometry
        A `Disk`, `Sector`, `Annulus` or `Rectangle`.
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


def solve_flow(
    channel: Channel, method: str = "exact", rtol: float = 1e-8, *, n_modes: int = 100
) -> Flow:
    """Set up the flow in a `Channel`. The other arguments are those of `solve`."""
    if not isinstance(channel, Channel):
        raise ValueError(f"solve_flow needs a Channel, not {channel!r}")
    return Flow(channel, Settings(method, rtol, n_modes))
