"""Which axis a table's column may have been meant as. That is only ever suggested."""

import difflib
import json
import re
from collections.abc import Iterable, Mapping

from sweeps.reading.headers import split_header
from sweeps.reading.names import canonical

_EXIT = {"pore", "pores", "exit", "opening", "hole", "window"}
_CORE = {"core", "nucleolus", "obstacle", "inner"}
_RADIUS = {"radius", "radii", "r"}
# The first entry that fits decides. A header must have a word from each set.
_WORDS: tuple[tuple[str, tuple[set[str], ...]], ...] = (
    ("pores", ({"pore", "pores", "npc", "npcs"}, {"n", "number", "count"})),
    ("kappa", ({"kappa", "κ", "permeability", "reactivity"},)),
    ("eps", (_EXIT, {*_RADIUS, "half"})),
    ("eps", ({"eps", "epsilon", "ε"},)),
    ("width", (_EXIT,)),
    ("width", ({"width"},)),
    ("r_c", (_CORE,)),
    ("length", ({"radius", "radii", "diameter"},)),
    ("diffusivity", ({"diffusion", "diffusivity"},)),
    ("mu", ({"drift"},)),
    ("depth", ({"depth", "height"},)),
)
_SPELLINGS = (
    *("radius", "length", "diffusivity", "geometry", "width", "eps", "epsilon", "r_c", "depth"),
    *("mu", "phi", "kappa", "kappa_far", "r_frac", "theta"),
)
_RADII = ("length", "r_c", "eps")


def _words(header: str) -> set[str]:
    name = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", split_header(header)[0])
    return set(re.split(r"[\W_]+", name.lower()))


def near_axis(header: str) -> str | None:
    words = _words(header)
    for axis, needed in _WORDS:
        if all(words & some for some in needed):
            return axis
    name = canonical(split_header(header)[0])
    close = difflib.get_close_matches(name, _SPELLINGS, n=1, cutoff=0.75)
    return canonical(close[0]) if close else None


def _is_diameter(header: str) -> bool:
    """Of an axis that is a radius, so that naming the column would double it."""
    return "diameter" in _words(header) and near_axis(header) in _RADII


def _spoken(axis: str) -> str:
    return "radius" if axis == "length" else axis


def suggested_columns(used: Mapping[str, str], others: Iterable[str], taken: Iterable[str]) -> str:
    """The inside of a `columns` table: the ``used`` headers, and the nearest for further axes."""
    columns = dict(used)
    known = {*used, *taken}
    for header in others:
        axis = near_axis(header)
        if axis and axis not in known and not _is_diameter(header):
            columns[axis] = header
            known.update(("eps", "width") if axis in ("eps", "width") else (axis,))
    entries = (f"{_spoken(a)} = {json.dumps(h, ensure_ascii=False)}" for a, h in columns.items())
    return ", ".join(entries)


def advice_on(
    wanted: Iterable[str], used: Mapping[str, str], others: list[str], taken: Iterable[str]
) -> str:
    """For an error about a missing axis, as further sentences. Empty if no column is near."""
    axes = set(wanted)
    near = sorted((each for each in others if near_axis(each) in axes), key=_is_diameter)
    if not near:
        return ""
    header = near[0]
    if _is_diameter(header):
        name = _spoken(near_axis(header) or "")
        return f". The column {header!r:.60} is a diameter: add its half to the table, as {name}."
    return (
        f". The column {header!r:.60} may hold it. If so, say what each column holds: "
        f"cases = {{ file = …, columns = {{ {suggested_columns(used, others, taken)} }} }}"
    )
