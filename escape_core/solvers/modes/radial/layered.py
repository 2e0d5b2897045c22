"""The radial functions of a round domain with concentric regions.

Each layer is a `Polar` domain of its own, scaled to the outer radius 1. What lies inside a circle
acts on the rest through one relation there, flux = admittance × value - load. That is carried from
the centre to the wall, and then the values are carried back. No step overflows or cancels.
"""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from escape_core.geometry.parameter_sets import ParameterSets
from escape_core.geometry.regions import region_columns
from escape_core.geometry.spots import Spot
from escape_core.geometry.spread_starts import Equilibrium
from escape_core.geometry.starts import Start
from escape_core.numerics.arrays import Array
from escape_core.solvers.modes.radial.domain import Axial, Modes
from escape_core.solvers.modes.radial.polar import Polar

ON_EDGE = 1 + 1e-12  # a radius within this factor of an interface's lies on it, and so inside


@dataclass(frozen=True)
class Layers:
    """Each is [set, layer], from the innermost to that at the wall."""

    outer: Array  # radius
    diffusivity: Array
    partition: Array
    permeability: Array  # at its outer radius
    source: Array  # the source term
    start: Array  # the start's concentration, up to a factor

    def __getitem__(self, rows: Array | slice) -> Self:
        return type(self)(*(each[rows] for each in vars(self).values()))

    @property
    def count(self) -> int:
        return int(self.outer.shape[1])

    def index(self, r: Array) -> Array:
        """The layer of each r[set, i]."""
        return np.sum(r[:, :, None] > self.outer[:, None, :-1] * ON_EDGE, axis=2)

    def at(self, name: str, r: Array) -> Array:
        return np.take_along_axis(getattr(self, name), self.index(r), axis=1)

    def split(self, radius: float, far: Array) -> Self:
        """With one more layer, so that one ends at this radius if it lies in the domain."""
        edges = np.column_stack([far, self.outer])
        is_new = np.abs(edges / radius - 1).min(axis=1) > ON_EDGE - 1
        is_new &= (far < radius) & (radius < 1)
        if not is_new.any():
            return self
        new = np.where(is_new, radius, (1 + edges[:, -2]) / 2)[:, None]
        added = {name: self.at(name, new) for name in vars(self)}
        added |= {"outer": new, "permeability": np.full(new.shape, np.inf)}
        joined = {name: np.hstack([x, added[name]]) for name, x in vars(self).items()}
        order = np.argsort(joined["outer"], axis=1)
        return type(self)(**{n: np.take_along_axis(x, order, 1) for n, x in joined.items()})


@dataclass(frozen=True)
class Layered(Polar):
    """Within r = 1, without a drift."""

    layers: Layers = field(kw_only=True)
    regions: Array = field(kw_only=True)  # their radii by number, as [set, region]
    # For mode 0: with the start and the source of a query, which a spot may split further.
    posed: Layers = field(kw_only=True)

    @classmethod
    def of(cls, plain: Polar, sets: ParameterSets) -> Self:
        """All sets have the same number of regions."""
        radii = region_columns(sets, "radius")
        order = np.argsort(radii, axis=1)[:, np.count_nonzero(radii[0] == 0) :]

        def by_layer(name: str, main: float) -> Array:
            inner = np.take_along_axis(region_columns(sets, name), order, axis=1)
            return np.column_stack([inner, sets.full(main)])

        outer = by_layer("radius", 1.0)
        media = (by_layer(name, 1.0) for name in ("diffusivity", "partition"))
        ones = np.ones(outer.shape)
        layers = Layers(outer, *media, by_layer("permeability", np.inf), ones, ones)  # type: ignore[call-arg]
        return cls(**vars(plain), layers=layers, regions=radii, posed=layers)

    def _ball(self, start: Start | None) -> Array | float:
        """The radius within which it lies, as [set, 1]."""
        within = start.within if isinstance(start, Equilibrium) else 0
        if isinstance(within, Spot):
            return within.radius
        return self.regions[:, within - 1, None] if within else np.inf

    def posing(self, start: Start, source: Start | None) -> Self:
        layers = self.layers
        for each in (start, source):
            if isinstance(each, Equilibrium) and each.spot:
                layers = layers.split(each.spot.radius, self.far)
        in_start, in_source = (
            1.0 * (layers.outer <= self._ball(each) * ON_EDGE) for each in (start, source)
        )
        if source is not None and source.is_uniform:
            in_source /= layers.partition
        if isinstance(start, Equilibrium):
            in_start *= layers.partition
        return replace(self, posed=replace(layers, source=in_source, start=in_start))

    def volumes(self) -> Array:
        """Of the `posed` layers."""
        ball = np.pi if self.dimension == 2 else 4 * np.pi / 3
        return ball * np.diff(np.column_stack([self.far, self.posed.outer]) ** self.dimension)

    def start_shares(self) -> Array:
        amounts = self.volumes() * self.posed.start
        return np.asarray(amounts / amounts.sum(axis=1, keepdims=True))

    def _free(self, layers: Layers, index: int) -> Polar:
        """A layer whose inner circle reflects, unless that is the far wall."""
        outer = layers.outer[:, index]
        inner = layers.outer[:, index - 1] if index else self.far
        kappa = self.kappa_far * outer / layers.diffusivity[:, 0] if index == 0 else 0 * outer
        cutoff = self.underflow_cutoff
        plain = Polar(self.phi, self.wall, inner / outer, self.mu, dimension=self.dimension)
        return replace(plain, kappa_far=kappa, underflow_cutoff=cutoff)

    def _shell(self, free: Polar) -> tuple[Polar, Polar]:
        """A layer with its inner circle held at 0; and seen from that, with the outer at 0."""
        held = replace(free, kappa_far=np.full(len(self), np.inf))
        return held, replace(held, far=1 / held.far)

    def _conductance(self, layers: Layers, index: int, radius: Array) -> Array:
        """From a slope at that radius of a layer to a flux."""
        medium = layers.partition[:, index] * layers.diffusivity[:, index]
        return np.asarray(medium * radius ** (self.dimension - 2))[:, None]

    def _membrane(self, layers: Layers, index: int) -> Array:
        """The resistance at a layer's outer radius, scaled as the slopes are."""
        area = layers.outer[:, index] ** (self.dimension - 1) * self.phi / np.pi
        return np.asarray(1 / (layers.permeability[:, index] * area))[:, None]

    @staticmethod
    def _scaled_p(layers: Layers, index: int, radius: Array, p: Array | None) -> Array | None:
        return None if p is None else p * (radius**2 / layers.diffusivity[:, index])[:, None]

    def _local(self, layers: Layers, index: int, r: Array) -> Array:
        """Radii in a layer's own scale, held within it."""
        return np.clip(r / layers.outer[:, index, None], self._free(layers, index).far[:, None], 1)

    def modes(self, n: Array, r: Array, p: Array | None) -> Modes:
        layers = self.layers
        layer_of = layers.index(r)[:, None, :, None]
        innermost_p = self._scaled_p(layers, 0, layers.outer[:, 0], p)
        whole = self._free(layers, 0).modes(n, self._local(layers, 0, r), innermost_p)
        for index in range(1, layers.count):
            local = self._local(layers, index, r)
            whole = self._with_layer(whole, index, n, local, layer_of >= index, p)
        return whole

    def _with_layer(
        self, inside: Modes, index: int, n: Array, local: Array, is_own: Array, p: Array | None
    ) -> Modes:
        """A blend of the layer's two solutions that meets what lies inside it."""
        layers = self.layers
        inner, outer = layers.outer[:, index - 1], layers.outer[:, index]
        free = self._free(layers, index)
        held, mirrored = self._shell(free)
        own_p = self._scaled_p(layers, index, outer, p)
        reflecting = free.modes(n, np.column_stack([local, free.far]), own_p)
        absorbing = held.modes(n, local, own_p)
        from_inside = mirrored.modes(n, local[:, :0], self._scaled_p(layers, index, inner, p))

        admittance = inside.slope * self._conductance(layers, index - 1, inner)[..., None]
        drop = 1 + admittance * self._membrane(layers, index - 1)[..., None]
        outward = from_inside.slope * self._conductance(layers, index, inner)[..., None]
        total = outward + admittance / drop
        a, b = outward / total, admittance / drop / total
        within = inside.profile * (a * reflecting.profile[:, :, -1] / drop)[:, :, None]
        profile, deficit = (
            a[:, :, None] * getattr(reflecting, name)[:, :, :-1]
            + b[:, :, None] * getattr(absorbing, name)
            for name in ("profile", "deficit")
        )
        zeros = None
        if inside.zeros is not None:  # by the count of Wittrick and Williams
            zeros = inside.zeros + absorbing.zeros + (drop.real < 0) + (total.real < 0)
        return Modes(
            a * reflecting.slope + b * absorbing.slope,
            np.where(is_own, profile, within),
            np.where(is_own, deficit, 1 - within),
            zeros,
        )

    def axial(self, r: Array | None, p: Array | None) -> Axial:
        layers = self.posed
        # Without radii there is one entry for each layer, its mean, until they are averaged.
        layer_of = np.arange(layers.count) if r is None else layers.index(r)[:, None]
        local = [None if r is None else self._local(layers, i, r) for i in range(layers.count)]
        whole = self._layer_axial(self._free(layers, 0), 0, local[0], p)
        for index in range(1, layers.count):
            whole = self._axial_with_layer(whole, index, local[index], layer_of >= index, p)
        if r is not None:
            return whole
        shares = self.start_shares()[:, None]
        names = ("profile", "deficit", "particular", "far_share")
        means = {n: np.sum(getattr(whole, n) * shares, axis=2, keepdims=True) for n in names}
        return replace(whole, **means)

    def _layer_axial(
        self, domain: Polar, index: int, local: Array | None, p: Array | None
    ) -> Axial:
        """Of one layer alone, with its own source term."""
        layers = self.posed
        outer = layers.outer[:, index]
        own = domain.axial(local, self._scaled_p(layers, index, outer, p))
        source = (layers.source[:, index] * outer**2 / layers.diffusivity[:, index])[:, None]
        return replace(own, flux=own.flux * source, particular=own.particular * source[..., None])

    def _axial_with_layer(
        self, inside: Axial, index: int, local: Array | None, is_own: Array, p: Array | None
    ) -> Axial:
        layers = self.posed
        inner, outer = layers.outer[:, index - 1], layers.outer[:, index]
        free = self._free(layers, index)
        held, mirrored = self._shell(free)
        reflecting = self._layer_axial(free, index, free.far[:, None], p)
        own = self._layer_axial(held, index, local, p)
        from_inside = mirrored.axial(free.wall[:, None], self._scaled_p(layers, index, inner, p))
        source = (layers.source[:, index] * inner**2 / layers.diffusivity[:, index])[:, None]

        conductance = self._conductance(layers, index - 1, inner)
        resistance = self._membrane(layers, index - 1)
        at_inner, at_outer = (self._conductance(layers, index, x) for x in (inner, outer))
        drop = 1 + inside.slope * conductance * resistance
        admittance = inside.slope * conductance / drop
        total = from_inside.slope * at_inner + admittance
        b = admittance / total

        def joined(name: str, load: Array, own_part: Array | float, beside: Array) -> Array:
            """A solution that has the value ``beside`` just outside the membrane."""
            on_inside = ((beside + load * resistance) / drop)[..., None] * inside.profile
            within = on_inside + (getattr(inside, name) if name else 0)
            return np.where(is_own, own_part + beside[..., None] * own.far_share, within)

        value = own.far_flux * at_outer / total
        profile = joined("", 0 * value, own.profile, value)
        load, far_load = inside.flux * conductance, inside.far_flux * conductance
        time = (load / drop + from_inside.flux * source * at_inner) / total
        share = far_load / drop / total
        zeros = None
        if p is not None and inside.zeros is not None:
            zeros = inside.zeros + own.zeros + (drop.real < 0) + (total.real < 0)
        deficit = np.where(is_own, own.deficit - value[..., None] * own.far_share, 1 - profile)
        return Axial(
            (1 - b) * reflecting.slope + b * own.slope,
            own.flux + time * own.far_flux,
            profile,
            deficit,
            joined("particular", load, own.particular, time),
            joined("far_share", far_load, 0.0, share),
            share * own.far_flux,
            zeros,
        )

    def gap(self, r: Array, angle: Array, t: Array) -> Array:
        return (
            super().gap(r, angle, t) / np.sqrt(self.layers.diffusivity.max(axis=1))[:, None, None]
        )

    def smooth_beyond(self, p_size: Array | float) -> Array:
        return self._free(self.layers, self.layers.count - 1).smooth_beyond(p_size)

    def resonant_below(self, p_size: Array) -> Array:
        slowest = np.max(self.layers.outer / np.sqrt(self.layers.diffusivity), axis=1)
        return super().resonant_below(p_size) * slowest

    def shielding(self, p_size: Array | float) -> Array:
        return np.zeros(len(self))

    def is_disk(self) -> Array:
        return np.zeros(len(self), bool)

    def is_uniform_at_rest(self) -> Array:
        return np.all(self.layers.partition == 1, axis=1)

    def start_at_walls(self) -> Array:
        volumes = self.volumes()
        shares = self.start_shares() / volumes * volumes.sum(axis=1, keepdims=True)
        return shares[:, [0, -1]]
