"""Equal exits spread evenly around a disk or annulus: by symmetry, a sector with one."""

from collections.abc import Iterator
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from escape_core.geometry.base import Geometry
from escape_core.geometry.exits import with_even_exits
from escape_core.geometry.parameter_sets import ParameterSets
from escape_core.geometry.parameters import MOST_EXITS
from escape_core.geometry.regions import has_regions
from escape_core.geometry.starts import PointStarts, Start
from escape_core.geometry.symmetry import general_form
from escape_core.geometry.traps import has_traps
from escape_core.geometry.validation import ValidationError
from escape_core.interfaces.transform import Derive, Query, Transform
from escape_core.numerics.arrays import Array
from escape_core.numerics.error_control import Estimate
from escape_core.problem import KnownTransform, Placement, Problem
from escape_core.requests import Kind, Request
from escape_core.settings import Settings
from escape_core.solvers.modes.arcs import ExitArcs
from escape_core.solvers.modes.centred_traps import is_separable
from escape_core.solvers.modes.concentric import layer_refusals
from escape_core.solvers.modes.problem import ModeProblem
from escape_core.solvers.modes.starts import SeparableStarts, from_space


@dataclass(frozen=True, kw_only=True)
class EvenExits(ModeProblem):
    count: int

    @classmethod
    def takes(cls, geometry: type[Geometry], sets: ParameterSets, settings: Settings) -> Array:
        is_plain = is_separable(geometry, sets) & ~has_traps(sets) & (geometry.dimension == 2)
        return is_plain & (sets.get("pores", 1) > 1)

    @classmethod
    def refusals(
        cls, request: Request, geometry: type[Geometry], sets: ParameterSets
    ) -> Iterator[ValidationError]:
        if request.kind is Kind.BY_EXIT and request.from_point:
            reason = f"in 2D, one exit's share from a given start needs at most {MOST_EXITS} pores"
            yield sets["pores"] > MOST_EXITS, reason
        if request.kind is Kind.HIGHER_RATES:
            yield has_regions(sets), "the modes that are odd about the exit count too"
        yield from layer_refusals(request, geometry, sets)

    @classmethod
    def set_up(
        cls, geometry: type[Geometry], sets: ParameterSets, settings: Settings
    ) -> Iterator[tuple[Array, Problem]]:
        general, lacking = general_form(geometry)
        for count in np.unique(sets["pores"]):
            members = np.flatnonzero(sets["pores"] == count)
            sectors = sets.take(members)
            sectors |= {name: sectors.column(name, value) for name, value in lacking.items()}
            sectors |= {"phi": sectors.full(np.pi / count)}
            for rows, sector in ModeProblem.set_up(general, sectors, settings):
                yield members[rows], cls(count=int(count), **_fields_of(sector))

    def place(self, starts: PointStarts) -> Placement:
        """The starts keep their own angle too, as "whole theta"."""
        if "x" in starts.values:
            starts = from_space(starts, self.domain, is_round=True)
        width = 2 * np.pi / self.count
        theta = starts.values["theta"]
        angle = starts.indices["theta"]
        sector, folded = np.divmod(theta - np.pi + width / 2, width)
        placement = super().place(replace(starts, values={**starts.values, "theta": folded}))
        held = SeparableStarts(
            {**placement.starts.values, "whole theta": np.nan_to_num(theta % (2 * np.pi))},
            {**placement.starts.indices, "whole theta": angle},
        )
        number = np.nan_to_num(sector % self.count).astype(int)[:, angle] + 1
        way_out = np.where(placement.way_out == 1, number, placement.way_out)
        return Placement(held, placement.inside, way_out)

    @property
    def exit_count(self) -> int:
        return self.count

    def is_open(self, way_out: int) -> Array:
        return super().is_open(min(way_out, 1)) & (way_out <= self.count)

    def _whole(self, starts: PointStarts) -> tuple[ModeProblem, PointStarts]:
        """For what the symmetry does not give: one exit's part, from a given start."""
        phi = np.full(len(self), np.pi)
        first = ParameterSets({"eps": self.exits.eps[:, 0], "kappa": self.exits.kappa[:, 0]})
        changes: dict[str, Any] = {
            "domain": replace(self.domain, phi=phi),
            "exits": ExitArcs.of(with_even_exits(first, self.count), phi),
            "cache": self.cache.section("whole"),
        }
        values = {"r": starts.values["r"], "theta": starts.values["whole theta"]}
        indices = {"r": starts.indices["r"], "theta": starts.indices["whole theta"]}
        return ModeProblem(**_fields_of(self) | changes), SeparableStarts(
            values, indices, starts.live
        )

    def converge(
        self, query: Query, derive: Derive, wanted: Array | int = 1, *, extra: int = 0
    ) -> Estimate:
        if not query.through:
            return super().converge(query, derive, wanted, extra=extra)
        if isinstance(query.start, PointStarts):
            whole, starts = self._whole(query.start.as_points())
            return whole.converge(replace(query, start=starts), derive, wanted, extra=extra)

        def derive_for_one(solved: Transform, sets: Array, points: Array) -> Any:
            values, noise = solved.density()
            part = KnownTransform(solved.value(), (values / self.count, noise / self.count))
            return derive(part, sets, points)

        return super().converge(replace(query, through=1), derive_for_one, wanted, extra=extra)

    def capture_rate(self) -> Estimate:
        return super().capture_rate().scaled(self.count)

    def can_reach(self, start: Start, way_out: int) -> Array:
        if start.is_uniform or not self.is_ring:
            return self.is_open(way_out)[:, None]
        whole, starts = self._whole(start.as_points())
        return whole.can_reach(starts, way_out)

    def first_density(self, start: Start, through: int | None) -> Array:
        if not through:
            return super().first_density(start, through)
        if not isinstance(start, PointStarts):
            return super().first_density(start, 1) / self.count
        whole, starts = self._whole(start.as_points())
        return whole.first_density(starts, through)


def _fields_of(problem: Problem) -> dict[str, Any]:
    return {each.name: getattr(problem, each.name) for each in fields(ModeProblem)}
