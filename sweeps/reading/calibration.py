"""The size of a pixel, as a TIFF states it. The rules are ImageJ's, with OME's added."""

import math
import re
from dataclasses import dataclass
from typing import Any
from xml.etree import ElementTree

from sweeps.reading.unit_names import conversion

_TIFF_UNITS = {2: "inch", 3: "cm"}
# Programs write these dots per inch by default, so they say nothing of the specimen.
_PRINT_RESOLUTIONS = (1, 72, 75, 96, 100, 120, 144, 150, 200, 300, 600)


@dataclass(frozen=True)
class PixelSize:
    """Without a unit, only the ratio of the sides is known."""

    width: float = 1.0
    height: float = 1.0
    unit: str = ""

    @property
    def aspect(self) -> float:
        ratio = self.height / self.width
        return 1.0 if math.isclose(ratio, 1, rel_tol=1e-3) else float(f"{ratio:.6g}")

    @property
    def length(self) -> str:
        """The width, as a user would type it."""
        return f"{self.width:g} {self.unit}"

    def __str__(self) -> str:
        if not self.unit:
            shape = "" if self.aspect == 1 else f", but {self.aspect:g} times as high as wide"
            return f"of no stated size{shape}"
        height = "" if self.aspect == 1 else f" × {self.height:g}"
        return f"of {self.width:g}{height} {self.unit}"


def _in_microns(size: float, unit: str) -> float | None:
    unit = re.sub(r"\\u([0-9a-fA-F]{4})", lambda code: chr(int(code[1], 16)), unit).strip()
    factor = conversion(unit, "µm") if unit else None
    return None if factor is None else float(f"{size * float(factor):.6g}")


def _pixel_size(width: float, height: float, unit: str, unit_of_height: str) -> PixelSize:
    if not (0 < width < math.inf and 0 < height < math.inf):
        return PixelSize()
    across, down = _in_microns(width, unit), _in_microns(height, unit_of_height)
    return PixelSize(across, down, "µm") if across and down else PixelSize(1, height / width)


def _ome_pixels(xml: str) -> dict[str, str]:
    try:
        pixels = ElementTree.fromstring(xml).find(".//{*}Pixels")
    except ElementTree.ParseError:
        return {}
    return {} if pixels is None else pixels.attrib


def _from_ome(xml: str) -> PixelSize | None:
    stated = _ome_pixels(xml)
    if not (sides := [f"PhysicalSize{x}" for x in "XY" if f"PhysicalSize{x}" in stated]):
        return None
    across, down = sides[0], sides[-1]
    units = (stated.get(f"{side}Unit", "µm") for side in (across, down))
    return _pixel_size(float(stated[across]), float(stated[down]), *units)


def _resolution(page: Any, tag: str) -> float:
    pixels, per = page.tags.valueof(tag, (0, 1))[:2]
    return float(pixels / per) if per else 0.0


def _is_for_print(resolution: float, unit: str) -> bool:
    per_inch = resolution * (2.54 if unit == "cm" else 1)
    is_usual = any(math.isclose(per_inch, each, rel_tol=0.02) for each in _PRINT_RESOLUTIONS)
    return is_usual or resolution == 1


def pixel_size_of(tiff: Any, page: Any) -> PixelSize:
    """Of one page of a `tifffile.TiffFile`."""
    if tiff.ome_metadata and (size := _from_ome(tiff.ome_metadata)):
        return size
    across = _resolution(page, "XResolution")
    down = _resolution(page, "YResolution") or across
    if not across:
        return PixelSize()
    unit = _TIFF_UNITS.get(page.tags.valueof("ResolutionUnit"), "")
    imagej = tiff.imagej_metadata or {}
    own = str(imagej.get("unit", ""))
    if own and (own, unit) != ("um", "cm"):
        unit = own
    if (unit == "inch" or not own) and _is_for_print(across, unit):
        unit = ""
    return _pixel_size(1 / across, 1 / down, unit, str(imagej.get("yunit", unit)))


def voxel_size_of(tiff: Any, page: Any) -> tuple[float, float, float] | None:
    """In µm, along x, y and z; None unless it states all three."""
    pixel = pixel_size_of(tiff, page)
    imagej = tiff.imagej_metadata or {}
    depth, unit = imagej.get("spacing"), imagej.get("zunit", imagej.get("unit", ""))
    if stated := _ome_pixels(tiff.ome_metadata or ""):
        depth, unit = stated.get("PhysicalSizeZ"), stated.get("PhysicalSizeZUnit", "µm")
    in_microns = _in_microns(abs(float(depth)), str(unit)) if depth else None
    return (pixel.width, pixel.height, in_microns) if pixel.unit and in_microns else None
