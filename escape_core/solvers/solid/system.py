"""The finite elements of one order in a body; and the same with another term on the wall."""

from functools import cached_property, lru_cache
from typing import Any

import ngsolve as ng
import numpy as np

from escape_core.errors import UnsupportedError
from escape_core.geometry.space.level_sets import lengths
from escape_core.numerics.arrays import Array
from escape_core.numerics.cache import Cache
from escape_core.solvers.mesh.grading import GradedMesh
from escape_core.solvers.mesh.probes import Locator
from escape_core.solvers.mesh.system import System
from escape_core.solvers.solid.curving import WallRule
from escape_core.solvers.solid.layout import SolidDomain
from escape_core.solvers.solid.pores import Blobs

# Of an iterative solve, in the energy norm: for the mean time, and for a Lanczos vector.
_ROUGH = 1e-5
_TIGHT = 1e-7
_LEAST_ERROR = 1e-5  # from the kernel's tables, and its cut tail
_NEAR_SAMPLES = 40  # of a surface as it was given, which cover about its smoothing
_MOST_STEPS = 300
_KEPT_DIRECTIONS = 4e6  # numbers


@lru_cache(maxsize=1)
def _locator(graded: GradedMesh, media: bytes) -> Locator:
    return Locator(graded.mesh, np.frombuffer(media, int))


class SolidSystem(System):
    layout: SolidDomain

    @cached_property
    def locator(self) -> Locator:
        return _locator(self.graded, self.space.element_media.astype(int).tobytes())

    @cached_property
    def rule(self) -> WallRule:
        """On the body's own wall."""
        count = max(len(self.layout.plan.exits), 1)
        own = [x for x in self.graded.edges if not x.is_interface and (x.way_out or 0) <= count]
        return WallRule(self.mesh, self.order + 1, "|".join(each.name for each in own))

    @cached_property
    def wall_values(self) -> tuple[Array, Any]:
        """The unknowns on the wall; and their functions at the rule's points, times its weights."""
        space = self.space
        weighted = self.rule.matrix(space.whole, space.part(space.whole.TrialFunction(), 0))
        used = np.unique(weighted.indices)
        return used, weighted[:, used]

    @cached_property
    def wall_normals(self) -> Array:
        return self.layout.plan.wall.normals(self.rule.points)

    @cached_property
    def wall_misses(self) -> Array:
        """How far the true wall lies outside each of the rule's points."""
        wall, rule = self.layout.plan.wall, self.rule
        most = lengths(wall.steps).max()
        misses = np.clip(-wall.heights(rule.points), -2 * most, 2 * most)
        if (original := wall.original) is not None:
            near = original.tree.query(rule.points, _NEAR_SAMPLES)[1]
            heights = self.layout.plan.wall.heights(original.points)[near]
            # The others are inner faces of a damaged surface.
            weights = original.weights[near] * (np.abs(heights) < 2 * most) + 1e-300
            misses += np.average(np.clip(heights, -2 * most, 2 * most), 1, weights)
        return np.asarray(misses)

    def _sensitivity(self) -> Array:
        """Of the mean time's integral to an outward shift of the wall, by Hadamard's formula."""
        times = self.space.function(self.mean_times, 0)
        gradient = ng.BoundaryFromVolumeCF(ng.Grad(times))
        across = ng.InnerProduct(gradient, ng.specialcf.normal(3))
        return self.rule.values(2 * times - gradient * gradient + 2 * across**2)

    @cached_property
    def wall_error(self) -> float:
        """Relative, from how the mesh's wall differs from the true one."""
        wall, rule = self.layout.plan.wall, self.rule
        sensitivity: Any = 1 / wall.volume
        if not self.is_closed:
            sensitivity = self._sensitivity() / (self.unit_load @ self.mean_times)
        changes = (
            (self.wall_misses * rule.weights * sensitivity)
            .reshape(-1, len(rule.barycentric))
            .sum(axis=1)
        )
        # The levels double it.
        return float(0.6 * (abs(changes.sum()) + np.linalg.norm(changes) + self._area_error()))

    def _area_error(self) -> float:
        """A leaky wall lets more through where it is rougher."""
        wall = self.layout.plan.wall
        true = wall.area if wall.original is None else wall.original.weights.sum()
        kappa = 0 if self.layout.plan.exits else self.wall_kappa
        return (
            float(abs(self.rule.weights.sum() / true - 1) / (1 + kappa * wall.radius / 5))
            if kappa
            else 0.0
        )

    @property
    def wall_kappa(self) -> float:
        return self.layout.reactivities[0]

    @cached_property
    def model_error(self) -> float:
        """Relative: what no higher order would remove."""
        return self.wall_error + _LEAST_ERROR

    def rounding_bound(self, longest: float) -> float:
        return super().rounding_bound(longest) + self.model_error


class _Directions:
    """Those of conjugate gradients, kept from one solve to the next. They are A-orthonormal."""

    def __init__(self, size: int) -> None:
        self.room = int(np.clip(_KEPT_DIRECTIONS / size, 40, 200))
        self.vectors = np.empty((self.room, size))
        self.images = np.empty((self.room, size))
        self.count = 0

    def add(self, vector: Array, image: Array) -> tuple[Array, Array]:
        if self.count == self.room:  # the first ones are the smoothest, and serve every solve
            self.count = self.room // 2
        overlaps = self.images[: self.count] @ vector
        vector = vector - overlaps @ self.vectors[: self.count]
        image = image - overlaps @ self.images[: self.count]
        norm = np.sqrt(vector @ image)
        self.vectors[self.count], self.images[self.count] = vector / norm, image / norm
        self.count += 1
        return vector / norm, image / norm


class OtherWall(SolidSystem):
    """A system with a uniformly leaky wall, whose factorisation preconditions this one."""

    def __init__(self, leaky: SolidSystem, kappa: float) -> None:
        shared = ("rule", "wall_values", "wall_normals", "wall_misses", "unit_load")
        vars(self).update(vars(leaky) | {name: getattr(leaky, name) for name in shared})
        self._leaky = leaky
        self._kappa = kappa
        self._directions = Cache(2)

    @property
    def wall_kappa(self) -> float:
        return self._kappa

    def weighted(self, values: Array) -> Array:
        return self._leaky.weighted(values)

    def _further(self, on_wall: Array) -> Array:
        """This wall's term, less the leaky one's."""
        weighted = self.wall_values[1]
        excess = self._kappa - self._leaky.wall_kappa
        return np.asarray(excess * (weighted.T @ (weighted @ on_wall / self.rule.weights)))

    def _excess(self, values: Array, shift: float = 0.0) -> Array:
        used = self.wall_values[0]
        excess = np.zeros(self.size)
        excess[used] = self._further(values[used])
        return excess

    @cached_property
    def mean_times(self) -> Array:
        return self.solve(self.unit_load, tolerance=_ROUGH)

    def solve(self, load: Array, shift: float = 0.0, tolerance: float = _TIGHT) -> Array:
        kept = self._directions.get(shift, lambda: _Directions(self.size))
        amounts = kept.vectors[: kept.count] @ load
        solution = amounts @ kept.vectors[: kept.count]
        residual = load - amounts @ kept.images[: kept.count]
        for _ in range(_MOST_STEPS):
            step = self._leaky.solve(residual, shift)
            if not step @ residual > (tolerance / 10) ** 2 * (solution @ load):
                return np.asarray(solution)
            vector, image = kept.add(step, residual + self._excess(step, shift))
            amount = vector @ residual
            solution = solution + amount * vector
            residual = residual - amount * image
            if amount**2 < tolerance**2 * (solution @ load):
                return np.asarray(solution)
        raise UnsupportedError("the pores are too wide or too close for this body's solver")

    def splitting(self, way_out: int) -> Array:
        """Through a trap."""
        field = self._leaky.splitting(way_out)
        return field - self.solve(self._excess(field)) if field.any() else field


class WithPores(OtherWall):
    def __init__(self, leaky: SolidSystem, blobs: Blobs) -> None:
        super().__init__(leaky, 0.0)
        self.blobs = blobs
        rule = self.rule
        self._means = blobs.means(rule.points, self.wall_normals, rule.weights, self.wall_values[1])

    def flows(self, values: Array) -> Array:
        """Out of each pore."""
        return self.blobs.flows(self._means @ values[self.wall_values[0]])

    def held(self, pore: int) -> Array:
        """The flows into the body if that pore is held at 1, before the mesh's part responds."""
        return self.blobs.flows(1.0 * (np.arange(len(self.blobs.pores.centres)) == pore - 1))

    def splitting(self, way_out: int) -> Array:
        """The pores are numbered from -1 downwards."""
        if way_out < 0:
            return self.solve(self.spread(self.held(-way_out)))
        return super().splitting(way_out)

    def spread(self, flows: Array) -> Array:
        """As a load."""
        load = np.zeros(self.size)
        load[self.wall_values[0]] = self._means.T @ flows
        return load

    def _further(self, on_wall: Array) -> Array:
        return np.asarray(
            super()._further(on_wall) + self._means.T @ self.blobs.flows(self._means @ on_wall)
        )

    def _mass_of_pores(self, values: Array) -> Array:
        return self.spread(self.blobs.flows(self.blobs.stored(self.flows(values))))

    def weighted(self, values: Array) -> Array:
        return super().weighted(values) + self._mass_of_pores(values)

    def _excess(self, values: Array, shift: float = 0.0) -> Array:
        steady = super()._excess(values)
        return steady + shift * self._mass_of_pores(values) if shift else steady

    def _sensitivity(self) -> Array:
        """Without each blob's own dip in the time, the gradient across is the mean flux."""
        times = self.space.function(self.mean_times, 0)
        flux = self.layout.plan.wall.volume / self.layout.plan.wall.area
        return np.asarray(2 * self.rule.values(times) + flux**2)

    @cached_property
    def model_error(self) -> float:
        pores = self.blobs.pores
        flows = self.flows(self.mean_times)
        neglected = pores.neglected(flows).sum() / (self.unit_load @ self.mean_times)
        # The pores' dipoles carry a little of any flow along the wall.
        carried = 0.1 * pores.pore.dipole * flows.size / self.layout.plan.wall.volume
        return float(self.wall_error + neglected + carried + _LEAST_ERROR)
