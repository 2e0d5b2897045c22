"""A body as it was measured, in voxels or triangles; and the smooth wall that stands for it."""

import hashlib
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any, Self

import numpy as np

from escape_core.geometry.space.level_sets import Spline, Wall
from escape_core.numerics.arguments import numbers
from escape_core.numerics.arrays import Array

MOST_TRIANGLES = 2 * 10**6
MOST_VOXELS = 10**8  # in the box around one body
MOST_NODES = 6 * 10**6  # of the grid that a wall is kept on
USUAL_SMOOTHING = 1.5  # voxels
_LEAST_VOXELS = 30


def _digest(*arrays: Array) -> str:
    parts = (str(each.shape).encode() + each.tobytes() for each in arrays)
    return hashlib.sha256(b"".join(parts)).hexdigest()


@dataclass(frozen=True, eq=False, kw_only=True)
class Form(ABC):
    problem: str = ""  # why it is no body

    @property
    @abstractmethod
    def digest(self) -> str: ...

    @abstractmethod
    def scaled(self, factor: float) -> Self: ...

    @abstractmethod
    def centred(self) -> Self:
        """Moved so that its centre is the origin."""

    @abstractmethod
    def smoothed(self, smoothing: float) -> Spline:
        """With 0, by the least that serves. Raises a `ValueError` if there is no such wall."""

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Form) and self.digest == other.digest

    def __hash__(self) -> int:
        return hash(self.digest)


@dataclass(frozen=True, eq=False, kw_only=True)
class Surface(Form):
    vertices: Array
    faces: Array

    @classmethod
    def of(cls, vertices: Any, faces: Any) -> "Surface":
        if hasattr(faces, "__len__") and len(faces) > MOST_TRIANGLES:
            raise ValueError(f"a body may have {MOST_TRIANGLES:,} triangles, not {len(faces):,}")
        points, corners = numbers("vertices", vertices), numbers("faces", faces)
        if points.shape[1:] != (3,) or not np.isfinite(points).all():
            raise ValueError("vertices must be finite rows of x, y and z, as an array [n, 3]")
        if corners.shape[1:] != (3,) or not corners.size or np.any(corners != corners.round()):
            raise ValueError("faces must be rows of three numbers of vertices, as an array [n, 3]")
        if corners.min() < 0 or corners.max() >= len(points):
            raise ValueError(f"faces must number the vertices from 0 to {len(points) - 1}")
        return cls(vertices=points.astype(float), faces=corners.astype(np.int32))

    @classmethod
    def unusable(cls, problem: str) -> "Surface":
        return cls(vertices=np.empty((0, 3)), faces=np.empty((0, 3), np.int32), problem=problem)

    @cached_property
    def digest(self) -> str:
        return _digest(self.vertices, self.faces, np.array(self.problem))

    def scaled(self, factor: float) -> Self:
        return replace(self, vertices=self.vertices * factor)

    def centred(self) -> Self:
        """The centre is its wall's, since a damaged surface encloses no certain volume."""
        first, second, third = self.vertices[self.faces.T]
        areas = np.linalg.norm(np.cross(second - first, third - first), axis=1)
        if not areas.any():
            return self
        centre = np.average(first + second + third, axis=0, weights=areas) / 3
        return replace(self, vertices=self.vertices - centre)

    def smoothed(self, smoothing: float) -> Spline:
        from escape_core.geometry.space.winding import wall_within

        return wall_within(self.vertices, self.faces, smoothing, MOST_NODES)


@dataclass(frozen=True, eq=False, kw_only=True)
class Voxels(Form):
    mask: Array  # [x, y, z]
    corner: Array  # of its first voxel
    sizes: Array  # of a voxel

    @cached_property
    def digest(self) -> str:
        return _digest(self.mask, self.corner, self.sizes, np.array(self.problem))

    def scaled(self, factor: float) -> Self:
        return replace(self, corner=self.corner * factor, sizes=self.sizes * factor)

    def centred(self) -> Self:
        from scipy.ndimage import center_of_mass

        return replace(self, corner=-np.add(center_of_mass(self.mask), 0.5) * self.sizes)

    def smoothed(self, smoothing: float) -> Spline:
        """A step of the staircase is no part of the body, so no axis gets less than its voxel."""
        from scipy.ndimage import gaussian_filter

        if (count := np.count_nonzero(self.mask)) < _LEAST_VOXELS:
            raise ValueError(f"it has only {count} voxels, and a body needs {_LEAST_VOXELS}")
        if 0 < smoothing < 0.999 * self.sizes.min():
            raise ValueError("smoothing cannot be less than a voxel: leave it out")
        widths = np.full(3, USUAL_SMOOTHING)
        if smoothing:
            widths = np.maximum(smoothing / self.sizes, 1)
        if np.any(widths > np.maximum(self.mask.shape, 3) / 2):
            raise ValueError("smoothing is too large for it")
        # Blocks of voxels carry a wide smoothing as well as single ones do.
        blocks = np.maximum(widths // USUAL_SMOOTHING, 1).astype(int)
        if self.mask.size / blocks.prod() > MOST_NODES:
            least = USUAL_SMOOTHING * np.ceil((self.mask.size / MOST_NODES) ** (1 / 3))
            raise ValueError(f"it has so many voxels that smoothing must be {least:g} of them")
        shape = -(-np.array(self.mask.shape) // blocks)
        padded = np.pad(self.mask, [(0, x) for x in shape * blocks - self.mask.shape])
        shares = padded.reshape(np.column_stack([shape, blocks]).ravel()).mean(axis=(1, 3, 5))
        widths /= blocks
        margin = np.ceil(3 * widths).astype(int) + 2
        # The spline itself smooths with the variance 1/3.
        field = gaussian_filter(
            np.pad(shares, margin[:, None]), np.sqrt(widths**2 - 1 / 3), truncate=5
        )
        steps = self.sizes * blocks
        origin = self.corner + (0.5 - margin) * steps
        return Spline(-field, origin, np.diag(steps), count * float(self.sizes.prod()))


@lru_cache(maxsize=2)
def wall_of(form: Form, smoothing: float) -> Wall | str:
    """Or else why there is none."""
    if form.problem:
        return form.problem
    try:
        wall = form.smoothed(smoothing)
    except ValueError as error:
        return str(error)
    if (parts := wall.count_parts()) > 1:
        return f"once it is smoothed, it has {parts} separate parts: keep one, or smooth it less"
    return wall if parts else "it is too thin, and the smoothing leaves nothing of it"
