"""Bodies that have no axis: ellipsoids, and whatever a surface or a stack of images encloses."""

from collections.abc import Iterator
from dataclasses import KW_ONLY, MISSING, dataclass, field
from typing import Any, ClassVar, Self

import numpy as np

from escape_core.geometry.base import Geometry, register
from escape_core.geometry.boundary import Boundary
from escape_core.geometry.caps import Centres, has_many_caps
from escape_core.geometry.exits import count_exits
from escape_core.geometry.parameter_sets import ParameterSets
from escape_core.geometry.parametrised import Forms
from escape_core.geometry.space.forms import Form, Surface, wall_of
from escape_core.geometry.space.level_sets import Wall
from escape_core.geometry.space.shapes import ellipsoid_wall, pore_errors, shape_error, solid_of
from escape_core.geometry.space.solid import Solid
from escape_core.geometry.validation import ValidationError
from escape_core.numerics.arguments import real
from escape_core.numerics.arrays import Array

_EXIT_PLACE = ("exit_x", "exit_y", "exit_z")


@dataclass(frozen=True)
class _InSpace(Geometry):
    _: KW_ONLY
    pores: int = 1
    seed: int | None = None
    centres: Any = None
    exit_x: float | None = None
    exit_y: float | None = None
    exit_z: float | None = None

    dimension: ClassVar[int] = 3
    is_separable: ClassVar[bool] = False
    may_leave_axis: ClassVar[bool] = True
    start_forms: ClassVar[Forms] = (("x", "y", "z"), ("x", "y"))

    def __post_init__(self) -> None:
        if self.centres is not None:
            vars(self)["centres"] = Centres.of(self.centres)
        for name in _EXIT_PLACE:
            if (given := getattr(self, name)) is not None:
                vars(self)[name] = real(name, given)
        super().__post_init__()

    def _wall(self) -> Wall:
        """Raises a `ValueError` if there is none."""
        raise NotImplementedError

    def solid(self) -> Solid:
        wall = self._wall()
        given = np.array([getattr(self, name) for name in _EXIT_PLACE], float)
        is_left_out = np.isnan(given)
        place = wall.lowest if is_left_out.all() else np.where(is_left_out, wall.centre, given)
        return solid_of(self, wall, place)

    def walls(self) -> Boundary:
        return Boundary(())

    @classmethod
    def has_boundary(cls, sets: ParameterSets) -> Array:
        return sets.full(False)

    @classmethod
    def needs_solid(cls, sets: ParameterSets) -> Array:
        return sets.full(True)

    @classmethod
    def _exit_errors(cls, sets: ParameterSets) -> Iterator[ValidationError]:
        yield from pore_errors(sets)
        if count_exits(sets) > 1:
            yield (
                sets.full(True),
                "its pores are all alike: give pores or centres, not further exits",
            )
        if sets.keys() & {*_EXIT_PLACE}:
            yield has_many_caps(sets), "exit_x, exit_y and exit_z place one exit, and not pores"

    def _wall_error(self) -> str:
        return shape_error(self)


@register
@dataclass(frozen=True)
class Ellipsoid(_InSpace):
    """An ellipsoid with the semi-axes 1, ``aspect`` and ``aspect_z``, along x, y and z.

    Parameters
    ----------
    eps
        An exit is the wall within this distance of its centre, in a straight line.
    aspect, aspect_z
        No semi-axis may be more than ten times another.
    pores
        So many equal exits, up to 20,000, each with the same area of the wall around it.
    seed
        With one, the pores lie at random, without overlap.
    centres
        Instead, the pores' places as [n, 3]. Each moves to the nearest point of the wall.
    exit_x, exit_y, exit_z
        A single exit lies nearest to this point, in which one that is left out is that of the
        body's centre. Without any, it lies at the lowest z.
    kappa, traps, regions
        The exits' reactivity; and round `Trap` and `Region` objects, anywhere inside.
    k_on, k_off
        The rates of binding and unbinding.
    more_exits
        It takes none.

    Examples
    --------
    >>> from escape_core import Ellipsoid, solve
    >>> s = solve(Ellipsoid(eps="all", aspect=1, aspect_z=0.5))
    >>> print(f"{s.gmfpt():.4f}")
    0.0333
    """

    aspect: float
    aspect_z: float

    unit_length: ClassVar[str] = "semi-axis along x"

    def _wall(self) -> Wall:
        return ellipsoid_wall(self.aspect, self.aspect_z)


@register
@dataclass(frozen=True)
class Body(_InSpace):
    """Whatever a triangulated surface encloses, such as a nucleus or a spine.

    Small holes are closed, triangles may face either way, and cavities are filled.

    Parameters
    ----------
    eps
        An exit is the wall within this distance of its centre, in a straight line.
    vertices
        As [n, 3].
    faces
        The numbers of each triangle's vertices, from 0 on, as [m, 3].
    smoothing
        The standard deviation of a Gaussian that smooths the body, and keeps its volume. With 0,
        only sharp edges are rounded off, and what that changes counts towards the error.
    pores, seed, centres, exit_x, exit_y, exit_z, kappa, traps, regions, k_on, k_off, more_exits
        As in an `Ellipsoid`.

    Examples
    --------
    >>> from escape_core import Body
    >>> corners = [(0, 0, 0), (1, 0, 0), (0, 1, 0), (0, 0, 1)]
    >>> Body(0.02, corners, [(0, 1, 2), (0, 1, 3), (0, 2, 3), (1, 2, 3)], smoothing=0.04)
    Body(eps=0.02, vertices=<4>, faces=<4>, smoothing=0.04)
    """

    vertices: Any = field(repr=False, compare=False)
    faces: Any = field(repr=False, compare=False)
    smoothing: float = field(default=0.0, kw_only=True)

    def __post_init__(self) -> None:
        self._adopt_form()
        super().__post_init__()

    def _adopt_form(self) -> None:
        """In parameter sets it is one `Form`, the parameter "body"."""
        form = self.vertices
        if not isinstance(form, Form):
            form = Surface.of(self.vertices, self.faces)
        vars(self).update(body=form, vertices=form, faces=())
        if isinstance(form, Surface):
            vars(self).update(vertices=form.vertices, faces=form.faces)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Body) and self._identity() == other._identity()

    def __hash__(self) -> int:
        return hash(self._identity())

    def _identity(self) -> tuple[Any, ...]:
        return tuple(self.parameter_sets().row(0).items())

    def _wall(self) -> Wall:
        if isinstance(wall := wall_of(vars(self)["body"], self.smoothing), str):
            raise ValueError(f"the body cannot be used: {wall}")
        return wall

    @classmethod
    def _unchecked(cls, arguments: dict[str, Any]) -> Self:
        shape = super()._unchecked(arguments)
        shape._adopt_form()
        return shape

    @classmethod
    def parameters(cls) -> dict[str, Any]:
        own = {n: x for n, x in super().parameters().items() if n not in ("vertices", "faces")}
        return own | {"body": MISSING}

    @classmethod
    def _arguments(cls, parameters: dict[str, Any]) -> dict[str, Any]:
        return super()._arguments(parameters | {"vertices": parameters["body"], "faces": ()})
