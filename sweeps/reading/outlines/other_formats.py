"""Formats that are not read, each with what to export instead."""

import io
import re
import zipfile
from contextlib import suppress

from sweeps.reading.errors import InputError

_LOSSLESS = "save the mask as PNG or TIFF"
_SEGMENTED = "segment it, and save the labels as TIFF or PNG"
_FORMATS = (
    (rb"\xff\xd8\xff", "a JPEG, which does not keep a mask's values", _LOSSLESS),
    (rb"GIF8", "a GIF", _LOSSLESS),
    (rb"BM.{4}\0{4}", "a BMP image", _LOSSLESS),
    (rb"RIFF.{4}WEBP", "a WebP image", _LOSSLESS),
    (rb"\0{3}\x0cjP  |\xff\x4f\xff\x51", "a JPEG 2000 image", _LOSSLESS),
    (rb"P[1-6]\s+(#|\d+\s+\d+\s)", "a Netpbm image", _LOSSLESS),
    (rb"\x89HDF", "an HDF5 file, as ilastik and Imaris write", "export the labels as TIFF"),
    (rb"ZISRAW", "a Zeiss CZI image", _SEGMENTED),
    (rb"\xda\xce\xbe\x0a", "a Nikon ND2 image", _SEGMENTED),
    (rb"p\0\0\0.{4}\*", "a Leica LIF image", _SEGMENTED),
    (rb".{128}DICM", "a DICOM image", _SEGMENTED),
    (rb".{208}MAP ", "an MRC image", _LOSSLESS),
    (rb".{344}n[+i]1\0", "a NIfTI image", _LOSSLESS),
    (rb"NRRD", "an NRRD image", _LOSSLESS),
    (rb"MATLAB \d", "a MATLAB file", "write the labels with imwrite, as PNG or TIFF"),
    (rb"\xac\xed\0", "QuPath's own data", "export its objects as GeoJSON"),
    (rb"\x80[\x02-\x05]", "a Python pickle, and opening one can run any code", _LOSSLESS),
    (rb"\x1f\x8b", "packed with gzip", "unpack it"),
    (
        rb"ply\s|solid .*facet|([#mo][^\n]*\n)*v +-?\d",
        "a 3D surface",
        "give the outline of one plane",
    ),
    (rb"%PDF", "a PDF", _LOSSLESS),
    (rb"[^<]{0,9}<(\?xml[^>]*>\s*<)?(!DOCTYPE )?svg", "an SVG drawing", _LOSSLESS),
    (rb"[^<]{0,3}<\?xml", "XML", "export the outlines as GeoJSON, or as a table of x and y"),
)


def _members(data: bytes) -> list[str]:
    with suppress(zipfile.BadZipFile):
        return zipfile.ZipFile(io.BytesIO(data)).namelist()
    return []


def refuse_other_formats(data: bytes) -> None:
    """What passes may be text, or a workbook."""
    for signature, kind, remedy in _FORMATS:
        if re.match(signature, data[:400], re.DOTALL):
            raise InputError(f"it is {kind}: {remedy}")
    members = _members(data) if data.startswith(b"PK") else []
    if any(member.endswith(".npy") for member in members):
        raise InputError("it is NumPy's .npz archive: save the label image alone, as .npy")
    if members and not {"[Content_Types].xml", "mimetype"} & {*members}:
        raise InputError("it is a ZIP archive without ImageJ's selections: unpack it")
