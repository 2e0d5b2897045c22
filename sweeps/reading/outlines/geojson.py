"""Polygons in GeoJSON, as QuPath and shapely write it. Coordinates are taken as plane ones."""

import json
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


def from_geojson(name: str, text: str) -> Outlines:
    try:
        features = _features(json.loads(text))
        named = list(_named(features))
    except json.JSONDecodeError as error:
        raise InputError(f"this is not valid JSON ({error})") from None
    except (KeyError, TypeError, AttributeError, RecursionError):
        raise InputError("this is JSON, but not GeoJSON with polygons or features") from None
    is_one_shape = len(features) == 1 and not _stated_name(features[0])
    tracings = by_name([(PurePosixPath(name).stem, named[0][1])] if is_one_shape else named)
    account = f"Read {name}: {counted(tracings)}."
    return Outlines(tracings, is_one_shape=is_one_shape, accounts=(account,))
