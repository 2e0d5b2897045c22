"""Which radial functions a separable parameter set has."""

from collections.abc import Iterator

import numpy as np

from escape_core.geometry.base import Geometry
from escape_core.geometry.parameter_sets import ParameterSets
from escape_core.geometry.regions import is_present
from escape_core.numerics.arrays import Array
from escape_core.numerics.rows import equal_rows
from escape_core.solvers.modes.radial.domain import Domain
from escape_core.solvers.modes.radial.layered import Layered
from escape_core.solvers.modes.radial.open_space import OpenSpace
from escape_core.solvers.modes.radial.polar import Polar
from escape_core.solvers.modes.radial.ring import Ring
from escape_core.solvers.modes.radial.strip import Strip


def _with_layers(rows: Array, polar: Polar, sets: ParameterSets) -> Iterator[tuple[Array, Domain]]:
    counts = is_present(sets).sum(axis=1)[rows]
    for members in (rows[each] for each in equal_rows(counts[:, None])):
        plain = polar.take(members)
        is_layered = counts[np.searchsorted(rows, members[0])] > 0
        yield members, Layered.of(plain, sets.take(members)) if is_layered else plain


def domains_of(geometry: type[Geometry], sets: ParameterSets) -> Iterator[tuple[Array, Domain]]:
    """Valid sets by family, as (row numbers, domain). None, if the shape is not separable."""
    if hasattr(geometry, "domains"):
        yield from geometry.domains(sets)
        return
    frame = geometry.frame(sets)
    if frame is None:
        return
    walls = (frame.phi, frame.wall, frame.far)
    if not frame.is_round:
        yield np.arange(frame.phi.size), Strip(*walls, kappa_far=frame.kappa_far)
        return
    polar = Polar(*walls, sets["mu"], kappa_far=frame.kappa_far, dimension=frame.dimension)
    is_ring = frame.far == frame.wall
    reacts = frame.kappa_far > 0
    is_unbounded = np.isinf(frame.far)
    if (rows := np.flatnonzero(is_unbounded)).size:
        yield rows, OpenSpace(**vars(polar)).take(rows)
    for family in (~reacts & ~is_ring, reacts & ~is_unbounded):
        if (rows := np.flatnonzero(family)).size:
            yield from _with_layers(rows, polar, sets)
    if (rows := np.flatnonzero(is_ring)).size:
        yield rows, Ring(*walls, dimension=frame.dimension).take(rows)
