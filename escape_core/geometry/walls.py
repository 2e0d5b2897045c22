"""What a shape says of its walls. Solvers, checks and figures need no more than this."""

from typing import TYPE_CHECKING

import numpy as np

from escape_core.geometry.boundary import Boundary
from escape_core.geometry.exits import Exits
from escape_core.geometry.frames import Frame
from escape_core.geometry.parameter_sets import ParameterSets
from escape_core.geometry.parameters import NARROWEST
from escape_core.geometry.parametrised import Parametrised
from escape_core.geometry.regions import interface_of, with_interfaces
from escape_core.geometry.traps import with_traps
from escape_core.numerics.arrays import Array

if TYPE_CHECKING:
    from escape_core.geometry.space.solid import Solid


class HasWalls(Parametrised):
    """A separable shape gives its `frame`, and any other its `walls`. The rest follows."""

    @classmethod
    def frame(cls, sets: ParameterSets) -> Frame | None:
        """The walls in r and θ, if the shape is separable.

        A shape may instead have a method ``domains(sets)`` that yields the numbers of some
        rows with their radial functions. Its walls are then those functions'.
        """
        if not hasattr(cls, "domains"):
            return None
        walls = np.zeros((4, sets.count))
        for rows, domain in cls.domains(sets):
            walls[:, rows] = domain.wall, domain.far, domain.phi, domain.kappa_far
        wall, far, phi, kappa_far = walls
        return Frame(wall, far, phi, kappa_far, cls.is_round, cls.dimension)

    def walls(self) -> Boundary:
        """The boundary without the traps; empty for a shape that cannot be drawn."""
        sets = self.parameter_sets()
        frame = self.frame(sets)
        return Boundary(()) if frame is None else frame.boundary(Exits.of(sets, frame.phi))

    def boundary(self) -> Boundary:
        """Give the walls, exits, traps and regions as curves in the plane, as sketches show them.

        Returns
        -------
        Boundary
            Closed loops of pieces. A body of revolution gives its profile, and any other body a
            section in x and z.
        """
        if self.needs_solid(self.parameter_sets())[0]:
            from escape_core.geometry.space.sections import section_of

            return section_of(self.solid(), self.traps, self.regions)
        return self.with_regions(with_traps(self.walls(), self.traps, self.wall_exits + 1))

    def with_regions(self, boundary: Boundary) -> Boundary:
        smoothing = getattr(self, "smoothing", 0.0)
        edges = [interface_of(x, smoothing, is_revolved=boundary.is_revolved) for x in self.regions]
        return with_interfaces(boundary, edges)

    @property
    def wall_exits(self) -> int:
        """How many exits its wall has. The traps are numbered after them."""
        return int(getattr(self, "pores", 1)) + len(self.more_exits)

    @classmethod
    def has_boundary(cls, sets: ParameterSets) -> Array:
        """Whether its `boundary` encloses a finite area, and shows all of the problem."""
        if (frame := cls.frame(sets)) is None:
            return sets.full(cls.walls is not HasWalls.walls)
        return (frame.far != frame.wall) & np.isfinite(frame.far)

    @classmethod
    def needs_solid(cls, sets: ParameterSets) -> Array:
        """Whether only its `solid` shows all of the problem, since that has no axis."""
        return sets.full(False)

    def solid(self) -> "Solid":
        """Its wall and its exits in space. Raises a `ValueError` if they cannot be built."""
        raise ValueError(f"a {type(self).__name__.lower()} is no body with pores")

    @classmethod
    def has_round_walls(cls, sets: ParameterSets) -> Array:
        """Whether they are whole circles or spheres about the origin, but for its traps."""
        return sets.full(False)

    @classmethod
    def has_smooth_wall(cls, sets: ParameterSets) -> Array:
        """Whether one closed, smooth curve in the plane encloses it, with no holes."""
        return sets.full(False)


class HasFarWall(Parametrised):
    """The wall that has no exit, such as an annulus's core. If it reacts, it is way out 0."""

    @classmethod
    def has_far_wall(cls, sets: ParameterSets) -> Array:
        return sets.full("kappa_far" in cls.parameters())

    @classmethod
    def far_wall_is_open(cls, sets: ParameterSets) -> Array:
        return sets.column("kappa_far", 0.0) >= NARROWEST

    @classmethod
    def with_absorbing_far_wall(cls, sets: ParameterSets) -> ParameterSets:
        return sets | {"kappa_far": sets.full(np.inf)}

    @classmethod
    def far_wall_weight(cls, sets: ParameterSets) -> Array:
        """The concentration there, at equilibrium with 1 at the exits' wall."""
        return sets.full(1.0)
