"""The base of the geometries: parameters, their checks, and the registry of names."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, fields
from numbers import Real
from typing import ClassVar, TypeVar

import numpy as np

from escape_core.geometry.domain import Domain
from escape_core.numerics.error_control import ROUNDING, Array

Cells = Mapping[str, Array]
Fault = tuple[Array, str]

NARROWEST = 1e-100


@dataclass(frozen=True)
class Geometry(ABC):
    """A frozen, validated shape. The class methods treat many cells of it at once."""

    eps: float

    periodic_in_theta: ClassVar[bool] = False
    thickness_axis: ClassVar[str | None] = None  # the parameter that sets the thickness

    def __post_init__(self) -> None:
        for field in fields(self):
            value = getattr(self, field.name)
            if isinstance(value, np.ndarray) and value.ndim == 0:
                value = value.item()
            if field.type is float:
                if isinstance(value, bool) or not isinstance(value, Real):
                    raise ValueError(f"{field.name} must be a real number, not {value!r}")
                object.__setattr__(self, field.name, float(value))
        for broken, message in self.faults(self.as_cells()):
            if broken[0]:
                raise ValueError(f"{message}: {self!r}")

    def as_cells(self) -> dict[str, Array]:
        return {field.name: np.array([getattr(self, field.name)]) for field in fields(self)}

    @classmethod
    def general_form(cls) -> tuple[type["Geometry"], dict[str, float]]:
        """The geometry of which this is a special case, and the parameters that it lacks."""
        return cls, {}

    @classmethod
    def log_thickness(cls, values: Array) -> Array:
        """A coordinate along `thickness_axis` in which every steady quantity is analytic."""
        return np.log(values)

    @classmethod
    def from_log_thickness(cls, places: Array) -> Array:
        return np.exp(places)

    @classmethod
    def half_wall(cls, cells: Cells) -> Array:
        """φ, which is π unless it is a parameter."""
        return cells["phi"] if "phi" in cells else np.full(cells["eps"].shape, np.pi)

    @classmethod
    def faults(cls, cells: Cells) -> Iterator[Fault]:
        """Each rule on the parameters, with the cells that break it."""
        for field in fields(cls):
            if field.type is float:
                yield ~np.isfinite(cells[field.name]), f"{field.name} must be finite"
        eps, phi = cells["eps"], cls.half_wall(cells)
        yield (phi <= 0) | (phi > np.pi * (1 + 4 * ROUNDING)), "phi must be in (0, pi]"
        yield eps <= 0, "eps must be positive"
        yield eps < NARROWEST * phi, f"eps must be at least {NARROWEST:g} of the wall"
        limit = "phi" if "phi" in cells else "pi"
        yield eps > phi * (1 + 4 * ROUNDING), f"eps, the exit's half-width, cannot exceed {limit}"

    @classmethod
    @abstractmethod
    def domains(cls, cells: Cells) -> Iterator[tuple[Array, Domain]]:
        """Split valid cells by family, as (row numbers, domain)."""


GEOMETRIES: dict[str, type[Geometry]] = {}

Shape = TypeVar("Shape", bound=type[Geometry])


def register(geometry: Shape) -> Shape:
    """Make a geometry known to sweeps and workflow files, under its lower-case name."""
    GEOMETRIES[geometry.__name__.lower()] = geometry
    return geometry
