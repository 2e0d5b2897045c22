"""One problem's hp finite elements: a mesh, its systems of rising order, and their reduced models.

All quantities of the problem share this work. `levels` reads the transforms from it.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from functools import cached_property, partial

import numpy as np

from escape_core.geometry.starts import UNIFORM, Start
from escape_core.numerics.arrays import Array
from escape_core.numerics.cache import Cache
from escape_core.solvers.mesh.domain import Domain
from escape_core.solvers.mesh.readings import Readings
from escape_core.solvers.mesh.reduction import Reduction, Round
from escape_core.solvers.mesh.system import System

_MOST_BASIS_ENTRIES = 2e7
_KEPT_REDUCTIONS = 3
_MOST_VECTORS = 260
_FIRST_ROUNDS: list[Round] = [[(0.0, 8)], [(0.0, 4)]]  # 8 vectors with no shift, and then 4
_SHIFT = 100.0
_UNSHIFTED = 60  # vectors from K's own factorisation, before others join


# What a reduced model is for: the survival, that of the particles that leave one way, or a source.
Load = int | Start | None


@dataclass(frozen=True)
class Order:
    """The system of one polynomial order, and what has been solved with it."""

    system: System
    reader: type[Readings] = Readings
    cache: Cache = field(default_factory=Cache)

    @cached_property
    def readings(self) -> Readings:
        return self.reader(self.system)

    def splitting(self, way_out: int) -> Array:
        """The probability of leaving that way, as a vector of the system."""
        return self.cache.get(way_out, lambda: self.system.splitting(way_out))

    def reduction(self, load: Load, rounds: list[Round]) -> Reduction:
        system = self.system
        reduce = partial(Reduction, system, self.readings)

        def begin() -> Reduction:
            if load is None:
                return reduce(system.solve(system.unit_load))
            if isinstance(load, Start):
                shift = shift_for(system.layout)
                return reduce(system.solve(self.readings.load(load), shift), shift)
            return reduce(system.solve(system.weighted(self.splitting(load))))

        reduction = self.cache.section("reductions", _KEPT_REDUCTIONS).get(load, begin)
        reduction.catch_up(rounds)
        return reduction


def shift_for(layout: Domain) -> float:
    """For a source: a rate between those of crossing the domain, and of crossing its least part."""
    sizes = [2 * spot.radius for spot in layout.unmeshed_spots]
    sizes += [inside.extent for inside in layout.media.insides.values()]
    extent = layout.extent
    return _SHIFT / (extent * min([extent, *sizes]))


class Discretisation(ABC):
    unshifted_of_a_source = 18  # whose sharp edge needs fast modes sooner

    def __init__(self, layout: Domain) -> None:
        self.layout = layout
        self._rounds: dict[Load, list[Round]] = {}
        self.reached = 0  # the highest order that a quantity has needed

    @abstractmethod
    def orders(self, rtol: float) -> range:
        """Those to try."""

    @abstractmethod
    def at(self, order: int) -> Order: ...

    @abstractmethod
    def coarser(self, order: int) -> list[tuple[Order, float]]:
        """What that order is compared with, each with its weight: 1 where errors fall quickly."""

    def rounds(self, load: Load) -> list[Round]:
        """How the Krylov spaces are built. All orders follow it, so that they can be compared."""
        return self._rounds.setdefault(load, list(_FIRST_ROUNDS))

    def enlarge(self, order: int, load: Load, largest_p: float) -> bool:
        """Let the Krylov spaces grow by half, unless they are as large as they may be."""
        rounds = self.rounds(load)
        fine = self.at(order)
        size = sum(count for steps in rounds for _, count in steps)
        if size >= min(_MOST_VECTORS, max(_MOST_BASIS_ENTRIES / fine.system.size, _UNSHIFTED)):
            return False
        shifts = [0.0]
        if size >= (self.unshifted_of_a_source if isinstance(load, Start) else _UNSHIFTED):
            # Early times need modes so fast that K⁻¹ alone would take too long to reach them.
            # So add rational Krylov shifts: a power of 16 below |p|, so that its factorisation
            # is used again, and two smaller ones. Those near the slowest rate would add nothing.
            rate = 1 / fine.reduction(load, rounds).modes(UNIFORM).slowest
            least = 30 if isinstance(load, Start) else 1000  # a source's rate is its own shift
            top = 16.0 ** np.floor(np.log(largest_p + rate) / np.log(16) - 0.5)
            shifts += [shift for shift in top / 64.0 ** np.arange(3) if shift > least * rate]
        rounds.append([(shift, -(-size // (2 * len(shifts)))) for shift in shifts])
        return True
