"""Polygons in GeoJSON, as QuPath and shapely write it. Coordinates are taken as plane ones."""

import json
from collections import Counter
from collections.abc import Iterator
from pathlib import PurePosixPath
from typing import Any

from escape_core.geometry.tracing import Tracing
from sweeps.reading.errors import InputError
from sweeps.reading.outlines.collection import (
    Named,
    Outlines,
    by_name,
    counted,
    in_parts,
    unusable,
    with_holes,
)
from sweeps.reading.outlines.image_edge import edge_warnings

NUCLEI_LEFT_OUT = "For the nuclei as regions, name the file as region too."
_OTHER_TOOLS = {
    "COCO": {"images", "annotations"},
    "LabelMe": {"shapes", "imagePath"},
    "VIA": {"_via_img_metadata"},
}


def _tracing(geometry: Any) -> Tracing:
    kind = geometry["type"] if geometry else "feature without a geometry"
    if kind not in ("Polygon", "MultiPolygon"):
        return unusable(f"the outline encloses nothing: it is a {kind!s:.40}")
    parts = [geometry["coordinates"]] if kind == "Polygon" else geometry["coordinates"]
    if len(parts) > 1:
        return in_parts(len(parts))
    if not parts or not parts[0]:
        return unusable("the outline encloses nothing")
    wall, *holes = ([point[:2] for point in ring] for ring in parts[0])
    return with_holes(wall, holes)


def _stated_name(feature: Any) -> str:
    properties = {key.lower(): value for key, value in (feature.get("properties") or {}).items()}
    names = [*map(properties.get, ("outline", "name", "label", "id")), feature.get("id")]
    return next((str(name) for name in names if name not in (None, "")), "")


def _features(document: Any) -> list[Any]:
    if isinstance(document, list):
        return document
    return list(document.get("features", document.get("geometries", [document])))


def _named(features: list[Any]) -> Iterator[Named]:
    for number, feature in enumerate(features, 1):
        geometry = feature["geometry"] if feature["type"] == "Feature" else feature
        yield _stated_name(feature) or str(number), _tracing(geometry)


def _refuse_other_json(document: Any) -> None:
    keys = document.keys() if isinstance(document, dict) else set()
    for tool, own in _OTHER_TOOLS.items():
        if own <= keys:
            raise InputError(
                f"these are {tool} annotations: export them as a label image, or as GeoJSON"
            )


def _qupath_kinds(features: list[Any]) -> list[str]:
    """Empty if QuPath has not written the file."""
    properties = [each.get("properties") or {} for each in features]
    kinds = (each.get("objectType", each.get("object_type")) for each in properties)
    return [str(kind) for kind in kinds if kind]


def _about_qupath(name: str, features: list[Any]) -> Iterator[str]:
    if nuclei := sum(bool(each.get("nucleusGeometry")) for each in features):
        yield (
            f"{name}: each cell's outer wall is read, without its nucleus ({nuclei:,} in all). "
            f"{NUCLEI_LEFT_OUT}"
        )
    kinds = Counter(_qupath_kinds(features))
    if "annotation" in kinds and len(kinds) > 1:
        yield (
            f"{name}: {kinds['annotation']:,} of the outlines are QuPath's annotations, and not "
            "its cells. To leave them out, export the detections alone."
        )


def _nuclei(features: list[Any]) -> list[Any]:
    """Or all the features, if none has a nucleus."""
    cells = [each for each in features if each.get("nucleusGeometry")]
    return [
        x | {"geometry": x["nucleusGeometry"], "nucleusGeometry": None} for x in cells
    ] or features


def from_geojson(name: str, text: str, *, takes_nuclei: bool = False) -> Outlines:
    try:
        document = json.loads(text)
        _refuse_other_json(document)
        features = _nuclei(_features(document)) if takes_nuclei else _features(document)
        named = list(_named(features))
        warnings = tuple(_about_qupath(name, features))
    except json.JSONDecodeError as error:
        raise InputError(f"this is not valid JSON ({error}): export it again") from None
    except (KeyError, TypeError, AttributeError, RecursionError):
        raise InputError(
            "this is JSON, but not GeoJSON with polygons or features: export that, or a label image"
        ) from None
    is_single = len(features) == 1 and not _stated_name(features[0])
    tracings = by_name([(PurePosixPath(name).stem, named[0][1])] if is_single else named)
    account = f"Read {name}: {counted(tracings)}."
    if _qupath_kinds(features):  # which counts in the image's pixels
        warnings += edge_warnings(name, tracings)
    return Outlines(tracings, is_single=is_single, accounts=(account,), warnings=warnings)
