"""What `Solution` and `Flow` share: one shape as a batch, and estimates turned into values."""

import warnings
from dataclasses import replace
from itertools import chain
from typing import Any

import numpy as np
from numpy.typing import NDArray

from escape_core.batch import Batch
from escape_core.broadcasting import Cartesian, Coordinate, Point, start_point
from escape_core.geometry.base import Geometry
from escape_core.geometry.spots import Spot
from escape_core.geometry.spread_starts import start_columns
from escape_core.geometry.validation import all_errors, first_errors
from escape_core.numerics.cache import Cache
from escape_core.numerics.error_control import ConvergenceWarning, Estimate
from escape_core.selection import request_named, select_for
from escape_core.settings import Settings
from escape_core.solvers.solid.problem import SolidProblem

Floats = NDArray[np.float64]  # or, for scalar arguments, a NumPy scalar


class Answers:
    _gives_estimates = False

    def __init__(self, geometry: Geometry, settings: Settings) -> None:
        if not isinstance(geometry, Geometry):
            raise ValueError(f"expected a geometry such as Disk(eps=0.1), not {geometry!r}")
        self._geometry = geometry
        self._batch = Batch(type(geometry), geometry.parameter_sets(), settings)
        chosen = select_for(type(geometry), self._batch.sets, (), settings, checks_walls=False)
        for _, message in chosen.invalid:
            raise ValueError(f"{message}: {geometry!r}")
        self._by_start = Cache(4)

    def _starting(self, start: object, watch: object = None, point: Point | None = None) -> Batch:
        """The batch whose own start this is."""
        if isinstance(start, str) and start == "uniform" and watch is None:
            return self._batch
        if point:
            raise ValueError("give the start as a point or as start=, not both")
        columns = start_columns(start, watch)

        def checked() -> Batch:
            batch = replace(self._batch, sets=self._batch.sets | columns)
            with np.errstate(invalid="ignore"):
                for _, message in first_errors(all_errors(batch.geometry, batch.sets)):
                    raise ValueError(f"{message}: {start if watch is None else (start, watch)!r}")
            return batch

        return self._by_start.get((start, watch), checked)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.geometry, self._batch.settings)

    @property
    def geometry(self) -> Geometry:
        """The shape that is solved."""
        return self._geometry

    def __repr__(self) -> str:
        method = self._batch.settings.method
        settings = self._batch.settings
        if self.geometry.needs_solid(self._batch.sets)[0]:
            settings = settings.with_usual(SolidProblem.usual_rtol)
        rtol = settings.rtol
        return f"{type(self).__name__}({self.geometry!r}, method={method!r}, rtol={rtol:g})"

    def solver(self, quantity: str = "gmfpt", *, start: str | Spot = "uniform") -> str:
        """Name the solver that answers a quantity.

        Parameters
        ----------
        quantity
            A name from a sweep, such as "gmfpt" or "survival".
        start
            How the particles are spread at first, which may need another solver.

        Returns
        -------
        str
            Such as "modes" or "mesh". It is "mesh" too if the boundary integral had to leave the
            latest mean time to that.

        Raises
        ------
        ValueError
            With the reason, if no solver gives the quantity.

        Examples
        --------
        >>> from escape_core import Ball, solve
        >>> solve(Ball(eps=0.1, pores=10)).solver("survival")
        'caps'
        """
        return str(self._starting(start).answered_by(request_named(quantity))[0])

    def _start(self, r: Coordinate, theta: Coordinate, cartesian: Cartesian) -> Point:
        known = {*Cartesian.__annotations__, *chain.from_iterable(self.geometry.start_forms)}
        if unknown := cartesian.keys() - (known - {"r_frac"}):
            raise TypeError(f"unexpected keyword argument {min(unknown)!r}")
        return start_point(self.geometry, r=r, theta=theta, **cartesian)

    def _values(self, quantity: str, estimate: Estimate) -> Any:
        """With a warning if any misses its tolerance."""
        if self._gives_estimates:
            return estimate
        if (missed := ~np.asarray(estimate.converged)).any():
            worst = np.asarray(estimate.error)[missed].max()
            warnings.warn(
                f"{quantity}: {missed.sum()} of {missed.size} values miss their tolerance "
                f"in {self!r}; the estimated error is up to {worst:.1e}. "
                "Accept that with a larger rtol, or see the supported range in docs/method.md.",
                ConvergenceWarning,
                stacklevel=3,
            )
        return np.asarray(estimate.value)[()]

    def _estimate(self, quantity: str, *args: Any, **kwargs: Any) -> Estimate:
        """What one of the methods computes, with its error and verdict, and without a warning."""
        twin = object.__new__(type(self))  # with the same batch, and so the same cached work
        vars(twin).update(vars(self), _gives_estimates=True)
        return getattr(twin, quantity)(*args, **kwargs)
