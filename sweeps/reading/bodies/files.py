"""What stands for `body`: stacks, surfaces, or such arrays."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from escape_core.geometry.parameters import start_coordinate
from escape_core.geometry.space.forms import Form, Surface
from sweeps.reading.amounts import amount
from sweeps.reading.bodies import stacks, surfaces
from sweeps.reading.bodies.collection import MOST_BODIES, Bodies
from sweeps.reading.errors import InputError, in_file
from sweeps.reading.named_data import joined_accounts
from sweeps.reading.names import canonical, one_of, table
from sweeps.reading.outlines.files import is_list_of_paths, is_path
from sweeps.reading.tables import listed
from sweeps.reading.unit_names import conversion

BODY_KEYS = ("voxel", "origin")  # which may also stand beside it, in the grid
VOXEL_EXAMPLE = 'voxel = { x = "0.1 µm", y = "0.1 µm", z = "0.3 µm" }'
_TIFF = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")

Voxel = tuple[stacks.Sizes, str]


def _voxel(given: Any) -> Voxel:
    """From a table of x, y and z; a list; one size for all; or text, as "0.1 x 0.1 x 0.3 µm"."""
    if isinstance(given, Mapping):
        keys = table("voxel", dict(given), "xyz", required="xyz")
        given = [keys[axis] for axis in "xyz"]
    elif isinstance(given, str):
        given = re.split(r"\s*[×*]\s*|\s+x\s+|(?<=\d)x(?=[\d.])|,\s+", given)
    entries = list(given) if isinstance(given, list | tuple | np.ndarray) else [given]
    if len(entries) not in (1, 3):
        raise InputError(f"voxel needs three sizes, as in {VOXEL_EXAMPLE}")
    amounts = [amount(start_coordinate("voxel"), each) for each in entries * (3 // len(entries))]
    if not all(0 < size < np.inf for size, _ in amounts):
        raise InputError("a voxel's sizes must be positive")
    if not (last := amounts[-1][1]):
        if any(unit for _, unit in amounts):
            raise InputError(f"give each size of voxel its unit, as in {VOXEL_EXAMPLE}")
        return (amounts[0][0], amounts[1][0], amounts[2][0]), ""
    factors = [conversion(unit or last, "µm") for _, unit in amounts]
    if None in factors:
        raise InputError(f"a voxel's sizes must be lengths, as in {VOXEL_EXAMPLE}")
    x, y, z = (
        float(f"{size * float(f or 0):.12g}") for (size, _), f in zip(amounts, factors, strict=True)
    )
    return (x, y, z), "µm"


def _from_file(file: Path, voxel: Voxel | None) -> Bodies:
    try:
        if file.is_dir():
            raise InputError(
                "this is a folder: name the files in it, or save the stack as one TIFF"
            )
        with file.open("rb") as opened:
            head = opened.read(8)
        if head.startswith(_TIFF):
            stack, sizes = stacks.read_tiff(file)
            bodies = stacks.from_stack(file.name, stack, *(voxel or (sizes, "µm")))
            if not (voxel and sizes) or np.allclose(voxel[0], sizes, rtol=1e-3, atol=0):
                return bodies
            stated = " × ".join(f"{each:g}" for each in sizes)
            note = f"{file.name} states voxels of {stated} µm in x, y and z; voxel replaces that."
            return replace(bodies, warnings=(note,))
        if head.startswith(b"\x93NUMPY"):
            return stacks.from_stack(file.name, stacks.read_npy(file), *(voxel or (None, "")))
        if (kind := file.suffix[1:].lower()) not in surfaces.KINDS:
            raise InputError("a body must be a TIFF or .npy stack, or an STL, OBJ or PLY surface")
        if voxel:
            raise InputError(
                "a surface has no voxels: leave out voxel, and give its unit as length"
            )
        return surfaces.from_surface(file, kind)
    except (OSError, InputError) as error:
        raise in_file(file, error) from None


def _from_arrays(name: str, given: Any, voxel: Voxel | None) -> Bodies:
    """A stack [z, y, x], a pair of vertices and faces, or an object that has those two."""
    if hasattr(given, "vertices") and hasattr(given, "faces"):
        given = given.vertices, given.faces
    if isinstance(given, tuple | list) and len(given) == 2 and not voxel:
        try:
            return Bodies({name: Surface.of(*given)}, is_single=True)
        except ValueError as error:
            raise InputError(f"{name}: {error}") from None
    if getattr(given, "ndim", 0) != 3:
        raise InputError(
            f"{name} must be a file, a stack of labels [z, y, x], or a pair of vertices and faces"
        )
    return stacks.from_stack(name, np.asarray(given), *(voxel or (None, "")))


def joined(parts: Sequence[tuple[str, Bodies]]) -> Bodies:
    """Those of several files, each with the name that stands before its bodies' own."""
    if len({part.unit for _, part in parts}) > 1:
        raise InputError(
            "the files of bodies differ in their unit, or only some state their voxels' size: "
            "give voxel, or sweep them apart"
        )
    named: list[tuple[str, Form]] = [
        (prefix if part.is_single else f"{prefix}/{name}", body)
        for prefix, part in parts
        for name, body in part.by_name.items()
    ]
    if len(bodies := dict(named)) < len(named):
        raise InputError("two files of bodies have the same name: rename one")
    if len(bodies) > MOST_BODIES:
        raise InputError(f"a sweep may have {MOST_BODIES:,} bodies: split them")
    warnings = tuple(line for _, part in parts for line in part.warnings)
    return Bodies(
        bodies, parts[0][1].unit, accounts=joined_accounts(parts, "bodies"), warnings=warnings
    )


def _chosen(bodies: Bodies, names: Any) -> Bodies:
    """One name makes no dimension, and a list does."""
    is_list = isinstance(names, list | tuple)
    wanted = [str(name) for name in (names if is_list else [names])]
    for name in wanted:
        if name not in bodies.by_name:
            raise InputError(f"there is no body {name!r:.40}, but only {listed([*bodies.by_name])}")
    accounts = (*bodies.accounts, f"Of those, {len(wanted):,} are chosen by name.")
    chosen = {name: bodies.by_name[name] for name in wanted}
    return replace(bodies, by_name=chosen, is_single=not is_list, accounts=accounts)


def has_keys(given: Any) -> bool:
    return isinstance(given, Mapping) and "file" in map(canonical, given)


def read_bodies(given: Any, folder: Path = Path()) -> Bodies:
    keys = (
        table("body", dict(given), ("file", "names", *BODY_KEYS))
        if has_keys(given)
        else {"file": given}
    )
    given = keys["file"]
    voxel = _voxel(keys["voxel"]) if "voxel" in keys else None

    def read(name: str, each: Any) -> Bodies:
        if is_path(each):
            return _from_file(folder / Path(each).expanduser(), voxel)
        return _from_arrays(name, each, voxel)

    if is_list_of_paths(given):
        bodies = joined([(Path(each).stem, read("", each)) for each in given])
    elif isinstance(given, Mapping) and given:
        bodies = joined([(str(name), read(str(name), each)) for name, each in given.items()])
    else:
        bodies = read("body", given)
    bodies = _chosen(bodies, keys["names"]) if "names" in keys else bodies
    if one_of("origin", keys.get("origin", "file"), ("file", "centre", "center")) == "file":
        return bodies
    return replace(bodies, by_name={name: x.centred() for name, x in bodies.by_name.items()})
