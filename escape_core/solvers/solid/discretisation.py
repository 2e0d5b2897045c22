"""One body's systems of rising order, and what is read from them."""

from dataclasses import replace
from functools import cached_property, lru_cache, partial
from typing import Any

import ngsolve as ng
import numpy as np

from escape_core.geometry.caps import tree_of
from escape_core.geometry.regions import Region
from escape_core.geometry.space.level_sets import Quadric, lengths
from escape_core.geometry.space.solid import Solid
from escape_core.geometry.spots import Spot
from escape_core.geometry.starts import Start
from escape_core.geometry.traps import Trap
from escape_core.numerics.arrays import Array
from escape_core.numerics.cache import Cache
from escape_core.solvers.mesh.discretisation import Discretisation, Order
from escape_core.solvers.mesh.mesher import MeshError
from escape_core.solvers.mesh.readings import Readings, Where
from escape_core.solvers.solid.curving import curved_mesh
from escape_core.solvers.solid.layout import Plan, SolidDomain, squared_distance
from escape_core.solvers.solid.pores import Blobs, Pores
from escape_core.solvers.solid.system import OtherWall, SolidSystem, WithPores

_MOST_UNKNOWNS = 130_000
_HIGHEST_ORDER = 6
_LEAK = 4.0  # κ × the body's radius, of the wall whose factorisation serves all others
_MOST_LEAK = 100.0  # up to which it does
_BLOB = 2.5  # its width, times the order, over the size of the wall's triangles
_DETAILS = (0.045, 0.025)
_WIDER = 1.4
_MASS_SHARE = 0.9  # the pores' mass is that at a plane wall, and so is less sure
_CUT_BONUS = 18  # degrees more, for the rule in an element that a spot's edge cuts


class SolidReadings(Readings):
    def _gaussian(self, spot: Spot) -> Any:
        return ng.exp(-2 * squared_distance(spot, ng.x, ng.y, ng.z) / spot.radius**2)

    def _within(self, spot: Spot, coefficient: Any) -> Array:
        system = self._system
        _, centres, radii = system.locator.discs()
        beyond = np.sqrt(squared_distance(spot, *centres.T)) - spot.radius
        inside = ng.IfPos(squared_distance(spot, ng.x, ng.y, ng.z) - spot.radius**2, 0, coefficient)
        is_cut = np.abs(beyond) < radii
        whole = system.tested(coefficient, 2, ~is_cut & (beyond < 0))
        return whole + system.tested(inside, _CUT_BONUS, is_cut)


class PoreReadings(SolidReadings):
    _system: WithPores

    @cached_property
    def _fields(self) -> Cache:
        return Cache(2)

    def fields(self, places: Array) -> Any:
        points = partial(self._system.locator.points, places)
        return self._fields.get(places.tobytes(), lambda: self._system.blobs.fields(points()))

    def read(self, values: Array, where: Where) -> Array:
        smooth = super().read(values, where)
        if isinstance(where, Start) or not self.fields(where).nnz:
            return smooth
        return np.asarray(smooth - self.fields(where) @ self._system.flows(values))

    def read_splitting(self, values: Array, way_out: int, where: Where) -> Array:
        shares = self.read(values, where)
        if way_out > 0 or isinstance(where, Start):
            return shares
        return np.asarray(shares + self.fields(where) @ self._system.held(-way_out))

    def shares(self, where: Where) -> Array:
        """Of all pores, as [pore, start]. By reciprocity they are the flows from a source there."""
        system = self._system
        if isinstance(where, Start):
            return system.flows(system.solve(self.load(where) / self.total(where)))[:, None]
        shares = []
        for place, field in zip(where, self.fields(where).toarray(), strict=True):
            element, unknowns = system.space.element(place["nr"])
            direct = system.blobs.flows(field)
            load = -system.spread(direct)
            load[unknowns] += element.CalcShape(place["x"], place["y"], place["z"]).NumPy()
            shares.append(direct + system.flows(system.solve(load)))
        return np.transpose(shares)


@lru_cache(maxsize=1)
def _systems(domain: SolidDomain) -> Cache:
    """By their order. With the mesh, these are the cached M."""
    return Cache(2)


class SolidDiscretisation(Discretisation):
    """All orders share one mesh. Among pores, the blobs shrink as the order rises."""

    layout: SolidDomain
    unshifted_of_a_source = 60  # a factorisation costs as much as a hundred vectors

    def __init__(
        self, solid: Solid, plan: Plan, traps: tuple[Trap, ...], regions: tuple[Region, ...]
    ) -> None:
        kappas = np.where(solid.radii > 0, solid.kappas, 0.0)
        self.pores = None
        self._kappa = None  # of the whole wall, if the leaky system serves for it
        if not plan.exits:
            leak = _LEAK / solid.wall.radius
            if not solid.is_all_exit and kappas.any():
                self.pores, kappas = Pores(solid), np.array([leak])
            elif 1e-4 < kappas[0] * solid.wall.radius < _MOST_LEAK:
                self._kappa, kappas = kappas[0], np.array([leak])
            else:
                kappas = kappas[:1]
        of_traps = (each.kappa if each.radius else 0.0 for each in traps)
        super().__init__(SolidDomain(plan, regions, (*kappas.tolist(), *of_traps)))
        self._graded = curved_mesh(plan)
        self._orders = Cache(3)
        self._blobs = Cache(2)

    def _order(self, order: int, sigma: float = 0.0, share: float = 1.0) -> Order:
        def built() -> Order:
            system = _systems(self.layout).get(
                order, partial(SolidSystem, self._graded, self.layout, order)
            )
            if self.pores:
                blobs = self._blobs.get((sigma, share), partial(Blobs, self.pores, sigma, share))
                return Order(WithPores(system, blobs), PoreReadings)
            return Order(
                system if self._kappa is None else OtherWall(system, self._kappa), SolidReadings
            )

        return self._orders.get((order, sigma, share), built)

    def _sigma(self, order: int) -> float:
        if self.pores is None:
            return 0.0
        return max(_BLOB * self.layout.plan.size / order, 1.2 * self.pores.pore.radius)

    def at(self, order: int) -> Order:
        self.reached = max(self.reached, order)
        return self._order(order, self._sigma(order))

    def coarser(self, order: int) -> list[tuple[Order, float]]:
        if self.pores is None:
            # What the layers at a rim leave falls only as a power of the order.
            return [(self._order(order - 1), max(order - 2, 2) if self.layout.plan.exits else 2)]
        sigma = self._sigma(order)
        wider = self._order(order, _WIDER * sigma, _MASS_SHARE)
        return [(self._order(order - 1, sigma), 1.0), (wider, 4.0)]

    def orders(self, rtol: float) -> range:
        mesh = self._graded.mesh

        def unknowns(p: int) -> float:
            inner = mesh.nface + mesh.ne * (p - 3) / 3
            return float(mesh.nv + (p - 1) * (mesh.nedge + inner * (p - 2) / 2))

        most = _MOST_UNKNOWNS * (1.5 if self.layout.plan.exits else 1)  # layers fill in less
        highest = max(p for p in range(2, _HIGHEST_ORDER + 1) if p == 2 or unknowns(p) < most)
        first = min(4 if self.pores or (self.layout.plan.exits and rtol < 5e-3) else 3, highest)
        if self.reached:  # no order can make up for the wall, or for the model of the pores
            system: Any = self.at(self.reached).system
            if 2 * system.model_error > rtol:
                highest = self.reached
        return range(first, highest + 1)

    def error_at(self, order: int, points: Array) -> Array:
        """Relative, for starts close to an exit or beyond the mesh: what no level shows."""
        at = self.at(order)
        places, is_missed = at.system.locator.locate(points, self.layout.media.at(points))
        near_exits = 0.0 if at.system.is_closed else self._error_near_exits(at, points, places)
        return np.where(is_missed, np.inf, near_exits)

    def _error_near_exits(self, at: Order, points: Array, places: Array) -> Array:
        system: Any = at.system
        times = np.maximum(np.abs(at.readings.read(system.mean_times, places)), 1e-300)
        if self.pores is None:
            rule = system.rule
            distances, near = tree_of(rule.points).query(points, 40)
            gradient = ng.Grad(system.space.function(system.mean_times, 0))(places)
            reach = 1 + (distances[:, 0] / self.layout.plan.size) ** 2 * 30
            return np.asarray(
                np.abs(system.wall_misses[near]).max(axis=1) / 2 * lengths(gradient) / reach / times
            )
        pores = self.pores
        distances, near = pores.solid.tree.query(points)
        radius, sigma = pores.pore.radius, system.blobs.kernel.sigma
        bending = (0.15 * np.abs(pores.mean) + 0.5 * pores.difference)[near] / (4 * np.pi)
        shape = (
            (0.1 * (1 - pores.pore.perfection) + 0.02) / radius / (1 + (distances / radius) ** 5)
        )
        flows = np.abs(system.flows(system.mean_times))
        dipoles = pores.pore.dipole * lengths((pores.gradients @ flows).reshape(-1, 3))
        local = flows[near] * (bending / (1 + (distances / sigma) ** 2) + shape) + dipoles[near] / (
            2 * np.pi * (distances**2 + radius**2)
        )
        return np.asarray(local / times)


def discretised(
    solid: Solid, plan: Plan, traps: tuple[Trap, ...], regions: tuple[Region, ...], rtol: float
) -> SolidDiscretisation:
    """With smaller triangles in the wall's bends, for as long as those spoil the tolerance."""

    def error(mesh: SolidDiscretisation) -> float:
        system: Any = mesh.at(mesh.orders(rtol)[0]).system
        return float(2 * (system.wall_error + system.graded.unresolved))

    best = SolidDiscretisation(solid, plan, traps, regions)
    if best.pores or isinstance(solid.wall, Quadric):  # whose bends are gentle
        return best
    for detail in _DETAILS:
        if error(best) < 0.95 * rtol:
            break
        try:
            finer = SolidDiscretisation(solid, replace(plan, detail=detail), traps, regions)
        except MeshError:
            break
        if finer.orders(rtol)[-1] < 3 or error(finer) > 2 * error(best):
            break
        best = min(best, finer, key=error)
    return best
