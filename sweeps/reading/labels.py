"""From an image's samples to numbered objects: its colours, its background and its artefacts."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from escape_core.numerics.arrays import Array
from sweeps.reading.errors import InputError, Remedy

TOUCHING = np.ones((3, 3), bool)  # for scipy.ndimage: pixels that share a side or a corner
_BORDER = 3  # pixels: wider than a frame that is drawn around an image
_MOST_OF_BORDER = 0.75
_MANY_CELLS = 8  # along the border
_MOST_RIMMED = 0.25  # of all objects' edges


def no_mask() -> InputError:
    return InputError(
        "this is no mask or label image, whose objects have one value each: segment it first"
    )


@dataclass(frozen=True)
class Labels:
    """One number for each pixel. A colour's is its red, green and blue as digits in ``base``."""

    values: Array
    base: int = 0  # 0 if the image is grey

    @classmethod
    def of(cls, samples: Array) -> "Labels":
        """What is transparent, or not a number, is 0."""
        if samples.dtype.kind == "b":
            samples = samples.astype(np.uint8)
        if samples.dtype.kind == "f":
            samples = np.where(np.isnan(samples), 0, samples).astype(float)
        samples = samples.astype(samples.dtype.newbyteorder("="), copy=False)
        if samples.ndim == 2:
            return cls(samples)
        has_opacity = samples.shape[2] in (2, 4)
        colours = np.where(samples[..., -1:] > 0, samples[..., :-1], 0) if has_opacity else samples
        if has_opacity and not colours.any():
            return cls(samples[..., -1])
        if has_opacity:
            is_clear = samples[..., -1] == 0
            is_black = ~is_clear & ~colours.any(axis=2)
            if 0 < is_black.sum() < is_clear.sum():  # an object, which needs a number of its own
                colours = np.where(is_black[..., None], np.int64(colours.max()) + 1, colours)
        if np.all(colours == colours[..., :1]):
            return cls(colours[..., 0])
        if colours.dtype.kind not in "iu" or not 0 <= colours.min() <= colours.max() <= 2**16:
            raise no_mask()
        base = int(colours.max()) + 1
        return cls(colours.astype(np.int64) @ base ** np.arange(3)[::-1], base)

    def as_typed(self, value: Any) -> str:
        if self.base:
            return str([int(digit) for digit in np.unravel_index(value, (self.base,) * 3)])
        return f"{value:.17g}"

    def _given_background(self, given: Any) -> Any:
        try:
            colour = np.broadcast_to(np.asarray(given, float), 3)
        except (TypeError, ValueError):
            raise InputError(
                f"background must be a pixel's value, or [red, green, blue], not {given!r:.40}"
            ) from None
        value = colour @ self.base ** np.arange(3)[::-1] if self.base else colour[0]
        fits = colour.max() < self.base if self.base else np.ptp(colour) == 0
        if not colour.any():
            return 0
        if not fits or not (is_it := self.values == value).any():
            usual = self.as_typed(_commonest(self.values))
            raise InputError(f"no pixel has the background {given!r}: most have {usual}")
        return self.values.flat[is_it.argmax()]

    def background(self, given: Any = None) -> Any:
        """0, unless one connected region of another value holds most of the border."""
        from scipy.ndimage import label

        if given is not None:
            return self._given_background(given)
        leader = _commonest(_border(self.values, 1))
        if leader == 0:
            return 0
        pieces, _ = label(self.values == leader, TOUCHING)
        border = _border(pieces, _BORDER)
        largest = _commonest(border[border > 0])
        share = np.mean(border == largest)
        corners = np.count_nonzero(self.values[[0, 0, -1, -1], [0, -1, 0, -1]] == leader)
        if share >= _MOST_OF_BORDER and corners >= 3:
            return leader
        is_crowded = np.unique(_border(self.values, 1)).size >= _MANY_CELLS
        if is_crowded or (share <= 0.5 and not self.values.all()):
            return 0
        value = self.as_typed(leader)
        advice = "if it is segmented, say which, as in {}, or 0 if there is none. {}"
        otherwise = "If not, it is no mask: segment it first"
        ways = f'outline = {{ file = "…", background = {value} }}', f'--background "{value}"'
        raise InputError(
            "the image's border does not show which value is the background",
            remedy=Remedy(*(advice.format(way, otherwise) for way in ways)),
        )


def _commonest(values: Array) -> Any:
    distinct, counts = np.unique(values, return_counts=True)
    return distinct[counts.argmax()]


def _border(image: Array, depth: int) -> Array:
    is_border = np.ones(image.shape, bool)
    is_border[depth:-depth, depth:-depth] = False
    return image[is_border]


def check_not_interpolated(objects: Array) -> None:
    """Interpolation draws lines of other values around every object. 0 is the background."""
    from scipy.ndimage import maximum_filter, minimum_filter

    is_deep = maximum_filter(objects, 3) == minimum_filter(objects, 3)
    is_solid = maximum_filter(is_deep, 3) & (objects > 0)
    # A jagged edge lies beside its own object's solid part.
    is_line = (objects > 0) & (maximum_filter(objects * is_solid, 3) != objects)
    is_line &= minimum_filter(np.where(is_solid, objects, objects.max() + 1), 3) != objects
    edges = rimmed = 0
    for turns in range(4):
        own, solid, line = (np.rot90(each, turns) for each in (objects, is_solid, is_line))
        is_edge = solid[1:] & (own[1:] != own[:-1])
        edges += int(is_edge.sum())
        rimmed += int(np.sum(is_edge & line[:-1]))
    if rimmed > _MOST_RIMMED * edges:
        raise InputError(
            "its objects have thin rims of other values, as after resizing with interpolation. "
            "Resize the labels with nearest neighbours, or threshold the image"
        )
