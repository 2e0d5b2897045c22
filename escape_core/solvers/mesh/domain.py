"""What the finite elements need to know of a problem, in the plane or in space."""

from abc import ABC, abstractmethod

from escape_core.geometry.media import Media
from escape_core.geometry.spots import Spot
from escape_core.geometry.spread_starts import Equilibrium
from escape_core.geometry.starts import Start
from escape_core.numerics.arrays import Array
from escape_core.solvers.mesh.drift import Drift


class Domain(ABC):
    @property
    @abstractmethod
    def media(self) -> Media: ...

    @property
    @abstractmethod
    def kappas(self) -> dict[int | None, float]:
        """Of the ways out that are open."""

    @property
    @abstractmethod
    def extent(self) -> float: ...

    @property
    @abstractmethod
    def measure(self) -> float:
        """Its area; in space, its volume over its extent."""

    @property
    @abstractmethod
    def unmeshed_spots(self) -> tuple[Spot, ...]:
        """Those whose edge is no part of the mesh."""

    @abstractmethod
    def number_of(self, within: int | Spot) -> int | None:
        """That of the interface around a region or a spot, if there is one."""

    @abstractmethod
    def spot_weights(self, spot: Spot, points: Array) -> Array: ...

    @property
    def is_revolved(self) -> bool:
        return False

    @property
    def drift(self) -> Drift:
        return Drift(0.0, 3, 1.0)

    def is_cut_by(self, within: int | Spot) -> bool:
        """Whether its edge is sharp, and no part of the mesh."""
        return within in self.unmeshed_spots and getattr(within, "profile", "") == "flat"

    def source_at(self, source: Start, points: Array) -> Array:
        """Its term at points [i, axis]."""
        media = self.media
        if not isinstance(source, Equilibrium):
            return 1 / media.partitions[media.at(points)]
        if isinstance(source.within, Spot):
            return self.spot_weights(source.within, points)
        return 1.0 * media.within(source.within)[media.at(points)]
