"""What `Solution` and `Flow` share: one set as a batch, and estimates turned into values."""

import warnings
from collections.abc import Callable
from functools import wraps
from typing import Any, Concatenate, ParamSpec, TypeVar

import numpy as np

from escape_core.batch import Batch
from escape_core.broadcasting import Cartesian, Coordinate, Point, start_point
from escape_core.geometry.base import Geometry
from escape_core.numerics.error_control import ConvergenceWarning, Estimate
from escape_core.selection import request_named, select_for
from escape_core.settings import Settings

Arguments = ParamSpec("Arguments")
Owner = TypeVar("Owner", bound="Answers")


def answer(
    method: Callable[Concatenate[Owner, Arguments], Estimate],
) -> Callable[Concatenate[Owner, Arguments], Any]:
    """Give the values of an estimate, with a warning if any misses its tolerance."""

    @wraps(method)
    def values(self: Owner, /, *args: Arguments.args, **kwargs: Arguments.kwargs) -> Any:
        estimate = method(self, *args, **kwargs)
        if (missed := ~np.asarray(estimate.converged)).any():
            worst = np.asarray(estimate.error)[missed].max()
            warnings.warn(
                f"{method.__name__}: {missed.sum()} of {missed.size} values miss their tolerance "
                f"in {self!r}; the estimated error is up to {worst:.1e}. "
                "Accept that with a larger rtol, or see the supported range in docs/method.md.",
                ConvergenceWarning,
                stacklevel=2,
            )
        return np.asarray(estimate.value)[()]

    return values


class Answers:
    def __init__(self, geometry: Geometry, settings: Settings) -> None:
        if not isinstance(geometry, Geometry):
            raise ValueError(f"expected a geometry such as Disk(eps=0.1), not {geometry!r}")
        self._geometry = geometry
        self._batch = Batch(type(geometry), geometry.parameter_sets(), settings)
        chosen = select_for(type(geometry), self._batch.sets, (), settings, checks_walls=False)
        for _, message in chosen.invalid:
            raise ValueError(f"{message}: {geometry!r}")

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.geometry, self._batch.settings)

    @property
    def geometry(self) -> Geometry:
        return self._geometry

    def __repr__(self) -> str:
        method = self._batch.settings.method
        rtol = self._batch.settings.rtol
        return f"{type(self).__name__}({self.geometry!r}, method={method!r}, rtol={rtol:g})"

    def solver(self, quantity: str = "gmfpt") -> str:
        """The name of the solver that answers a quantity, such as "modes" or "mesh".

        ``quantity`` is a name from a sweep, such as "gmfpt" or "survival". If the boundary
        integral had to leave the latest mean time to the mesh, this says "mesh". A quantity that
        no solver gives raises a `ValueError` with the reason.
        """
        return str(self._batch.answered_by(request_named(quantity))[0])

    def _start(self, r: Coordinate, theta: Coordinate, cartesian: Cartesian) -> Point:
        if unknown := cartesian.keys() - Cartesian.__annotations__.keys():
            raise TypeError(f"unexpected keyword argument {min(unknown)!r}")
        return start_point(self.geometry, r=r, theta=theta, **cartesian)

    def _estimate(self, quantity: str, *args: Any, **kwargs: Any) -> Estimate:
        """What one of the methods computes, with its error and verdict, and without a warning."""
        estimate: Estimate = getattr(type(self), quantity).__wrapped__(self, *args, **kwargs)
        return estimate
