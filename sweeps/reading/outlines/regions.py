"""Traced regions, each matched to the outline that it lies in."""

import hashlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from escape_core.geometry.tracing import Tracing
from sweeps.reading.errors import InputError, library
from sweeps.reading.named_data import NamedData, joined_accounts
from sweeps.reading.names import canonical
from sweeps.reading.outlines.collection import Outlines, unusable
from sweeps.reading.outlines.files import is_list_of_paths, is_path, read_outlines
from sweeps.reading.unit_names import conversion


@dataclass(frozen=True)
class Matches:
    """Each region by the digest of its outline, or by "" in a shape that has none."""

    by_outline: Mapping[str, Tracing]

    @cached_property
    def digest(self) -> str:
        pairs = sorted((outline, each.digest) for outline, each in self.by_outline.items())
        return hashlib.sha256(repr(pairs).encode()).hexdigest()


@dataclass(frozen=True)
class Regions(NamedData[Matches]):
    unit: str = ""
    # Until they are matched: for each name, the candidates of each file.
    sources: Mapping[str, Sequence[Outlines]] = field(default_factory=dict, compare=False)


def read_regions(given: Any, folder: Path = Path()) -> Regions:
    """Several files pair up with the outlines' files, in their order."""
    keys = {canonical(key): x for key, x in given.items()} if isinstance(given, Mapping) else {}
    files = keys.get("file", given)
    each_one = [given]
    if is_list_of_paths(files):
        each_one = [keys | {"file": each} for each in files]
    parts = [read_outlines(each, folder, as_regions=True) for each in each_one]
    name = Path(files).stem if is_path(files) else "traced"
    return Regions(
        {name: Matches({})},
        is_single=True,
        sources={name: parts},
        accounts=joined_accounts([("", part) for part in parts], "regions"),
        warnings=tuple(line for part in parts for line in part.warnings),
    )


def joined(parts: Sequence[tuple[str, Regions]]) -> Regions:
    """Those of a column of the cases, in which each row names its file."""
    return Regions(
        {name: Matches({}) for name, _ in parts},
        sources={name: [*chain(*part.sources.values())] for name, part in parts},
        accounts=joined_accounts(parts, "regions"),
        warnings=tuple(line for _, part in parts for line in part.warnings),
    )


def _calibrated(regions: Outlines) -> Outlines:
    """In µm, if their image says how large a pixel is."""
    if not (pixel := regions.pixel_size).unit:
        return regions
    by_name = {name: each.scaled(pixel.width) for name, each in regions.by_name.items()}
    return replace(regions, by_name=by_name, unit=pixel.unit)


def _in_terms_of(outlines: Outlines, pixel: float, candidates: Outlines) -> list[Tracing]:
    """The usable ones, without holes, in the outlines' unit, or in their pixels of that width."""
    factor = 1.0
    stretch = outlines.pixel_size.aspect / candidates.pixel_size.aspect
    if candidates.pixel_size.unit and outlines.pixel_size.unit:
        factor, stretch = candidates.pixel_size.width / pixel, 1.0
    elif outlines.unit and candidates.unit:
        if conversion(outlines.unit, "µm") and candidates.pixel_size.unit:
            candidates, stretch = _calibrated(candidates), 1.0
        if (ratio := conversion(candidates.unit, outlines.unit)) is None:
            raise InputError(
                f"the regions count in {candidates.unit}, and the outlines in {outlines.unit}: "
                "save both in the same way"
            )
        factor = float(ratio)
    scale = factor * np.array([1, stretch])
    usable = (each for each in candidates.by_name.values() if len(each.points) > 2)
    return [
        Tracing(tuple(map(tuple, (each.points * scale).tolist())), (), each.problem, each.remedy)
        for each in usable
    ]


def _inside_each(walls: Sequence[Tracing], candidates: Sequence[Tracing]) -> Iterator[Tracing]:
    shapely = library("shapely")
    polygons = np.array([shapely.Polygon(each.points) for each in candidates], object)
    tree = shapely.STRtree(shapely.point_on_surface(shapely.make_valid(polygons)))
    for wall in walls:
        inside = []
        if len(wall.points) > 2:
            cell = shapely.Polygon(wall.points)
            near = tree.query(cell, predicate="contains").tolist()
            inside = [candidates[each] for each in near if polygons[each].area < cell.area]
        if len(inside) == 1:
            yield inside[0]
        elif inside:
            yield unusable(
                f"{len(inside)} of the traced regions lie inside this outline", "keep one"
            )
        else:
            yield unusable("no traced region lies inside this outline", "check both files")


def _by_outline(
    files: Sequence[Outlines], as_read: Outlines, outlines: Outlines, *, is_paired: bool
) -> dict[str, Tracing]:
    if len(files) != (count := max(as_read.files.values(), default=0) + 1) and not is_paired:
        raise InputError(
            f"region needs one file for each of the {count} of outlines, in the same order, "
            f"and has {len(files)}"
        )
    by_outline = {}
    for index, candidates in enumerate(files):
        names = [n for n in outlines.by_name if len(files) == 1 or as_read.files[n] == index]
        walls = [as_read.by_name[name] for name in names]
        pixel = as_read.pixel_widths.get(next(iter(names), ""), as_read.pixel_size.width)
        inside = _inside_each(walls, _in_terms_of(as_read, pixel, candidates))
        for name, region in zip(names, inside, strict=True):
            if as_read.pixel_widths and not outlines.pixel_widths:  # they now share one pixel
                region = region.scaled(as_read.pixel_widths[name] / as_read.pixel_size.width)
            by_outline[outlines.by_name[name].digest] = region
    return by_outline


def _alone(files: Sequence[Outlines]) -> dict[str, Tracing]:
    tracings = [each for part in files for each in part.by_name.values()]
    if len(tracings) > 1:
        raise InputError(
            f"region holds {len(tracings):,} outlines, and this shape takes one: choose it, "
            'as in region = { file = "…", names = "…" }'
        )
    return {"": replace(tracings[0], holes=())}


def _warnings(files: Sequence[Outlines], outlines: Outlines | None) -> Iterator[str]:
    if any(each.holes for part in files for each in part.by_name.values()):
        yield "the holes in the regions are filled."
    if any(part.smoothing for part in files) and not (outlines and outlines.smoothing):
        yield "the regions are staircases of pixels: set smoothing, which rounds them off too."


def matched(regions: Regions, as_read: Outlines | None, outlines: Outlines | None) -> Regions:
    """``outlines`` may have been rescaled since they were read."""
    by_name = {}
    for name, files in regions.sources.items():
        if as_read is None or outlines is None:
            by_name[name] = Matches(_alone(list(map(_calibrated, files))))
        else:
            is_paired = not regions.is_single  # by the rows of the cases
            by_name[name] = Matches(_by_outline(files, as_read, outlines, is_paired=is_paired))
    every = [*chain(*regions.sources.values())]
    return replace(
        regions,
        by_name=by_name,
        unit=(outlines or _calibrated(every[0])).unit,
        sources={},
        warnings=(*regions.warnings, *_warnings(every, outlines)),
    )
