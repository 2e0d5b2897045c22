"""The finite-element space: continuous within each compartment, and free to jump at membranes."""

from collections.abc import Collection, Iterator
from functools import cached_property
from typing import Any

import ngsolve as ng
import numpy as np

from escape_core.geometry.media import Media
from escape_core.numerics.arrays import Array
from escape_core.solvers.mesh.grading import Edge, GradedMesh, medium_name


class Space:
    """A compartment is a group of media that no membrane divides. Vectors hold each in turn."""

    def __init__(
        self,
        graded: GradedMesh,
        order: int,
        media: Media,
        membranes: Collection[int],
        perfect: Collection[int | None],
    ) -> None:
        self.mesh = graded.mesh
        self._media = media
        self._compartment = {0: 0}  # of each medium
        for number, parent in media.parents.items():
            further = max(self._compartment.values()) + 1
            self._compartment[number] = (
                further if number in membranes else self._compartment[parent]
            )
        held = "|".join(edge.name for edge in graded.edges if edge.way_out in perfect)
        count = max(self._compartment.values()) + 1
        self._parts = [
            ng.H1(self.mesh, order=order, dirichlet=held, **self._limits(index, graded.edges))
            if count > 1
            else ng.H1(self.mesh, order=order, dirichlet=held)
            for index in range(count)
        ]
        if media.boundary.period:
            self._parts[0] = ng.Periodic(self._parts[0])
        self.whole = ng.FESpace(self._parts) if count > 1 else self._parts[0]
        self._firsts = np.cumsum([0, *(part.ndof for part in self._parts)])
        self._field = ng.GridFunction(self.whole)

    def _limits(self, compartment: int, edges: list[Edge]) -> dict[str, Any]:
        own = {medium for medium, each in self._compartment.items() if each == compartment}
        beside = [
            edge.name
            for edge in edges
            if edge.medium in own or (edge.is_interface and self._media.parents[edge.medium] in own)
        ]
        media = self.mesh.Materials("|".join(map(medium_name, own)))
        return {"definedon": {ng.VOL: media, ng.BND: self.mesh.Boundaries("|".join(beside))}}

    @property
    def size(self) -> int:
        return int(self._firsts[-1])

    def part(self, functions: Any, medium: int) -> Any:
        """A medium's own, among trial or test functions."""
        return functions[self._compartment[medium]] if len(self._parts) > 1 else functions

    def compartments(self) -> Iterator[tuple[int, Any]]:
        """For each, one of its media, and all of them as a part of the mesh."""
        for index in range(len(self._parts)):
            own = [medium for medium, each in self._compartment.items() if each == index]
            yield own[0], self.mesh.Materials("|".join(map(medium_name, own)))

    @cached_property
    def _media_by_index(self) -> list[int]:
        by_name = {medium_name(medium): medium for medium in self._compartment}
        return [by_name[name] for name in self.mesh.GetMaterials()]

    @cached_property
    def element_media(self) -> Array:
        mesh = self.mesh.ngmesh
        elements = mesh.Elements2D() if mesh.dim == 2 else mesh.Elements3D()
        return np.array(self._media_by_index)[elements.NumPy()["index"] - 1]

    def by_medium(self, values: Any) -> Any:
        """A coefficient with a value for each medium."""
        own = [values[medium] for medium in self._media_by_index]
        return ng.CF(own) if len(own) > 1 else ng.CF(own[0])

    @cached_property
    def one(self) -> Array:
        """The constant function. Each compartment's unknowns begin with its vertices' values."""
        one = np.zeros(self.size)
        for first in self._firsts[:-1]:
            one[first : first + self.mesh.nv] = 1
        return one

    def vector(self, values: Array) -> Any:
        vector = self._field.vec.CreateVector()
        vector.FV().NumPy()[:] = values
        return vector

    def _fields(self) -> dict[int, Any]:
        components = self._field.components if len(self._parts) > 1 else [self._field]
        return {medium: components[each] for medium, each in self._compartment.items()}

    @cached_property
    def _function(self) -> Any:
        return self.by_medium(self._fields()) if len(self._parts) > 1 else self._field

    def function(self, values: Array, medium: int | None = None) -> Any:
        """As a coefficient, which holds until the next call; perhaps only in one compartment."""
        self._field.vec.FV().NumPy()[:] = values
        return self._function if medium is None else self._fields()[medium]

    def element(self, number: int) -> tuple[Any, Array]:
        """Its shape functions, and their unknowns."""
        compartment = self._compartment[self.element_media[number]]
        part = self._parts[compartment]
        element = ng.ElementId(ng.VOL, int(number))
        return part.GetFE(element), np.array(part.GetDofNrs(element)) + self._firsts[compartment]
