"""The look that all figures share, and their labels."""

import re
import textwrap
from collections import Counter
from collections.abc import Sequence
from contextlib import AbstractContextManager
from fractions import Fraction
from io import BytesIO
from pathlib import Path
from string import ascii_lowercase
from typing import Any, Literal

import matplotlib as mpl
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler
from matplotlib.text import Text
from matplotlib.ticker import LogFormatterSciNotation

from escape_core.geometry import sketch
from escape_core.geometry.boundary import Kind
from escape_core.numerics.arrays import Array
from escape_core.numerics.sobol import STATISTICS
from sweeps.grid.axes import AXES, QUESTION_AXES
from sweeps.grid.quantities import QUANTITIES
from sweeps.grid.sweep import Sweep
from sweeps.reading.errors import StoreError

# Okabe and Ito's colours, which stay distinct to colour-blind readers.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")

DPI = 160
FONT_SIZE = 9.5
TITLE = "title"  # this and the next are the ids of a figure's own texts
CAPTION = "caption"
_SCREEN_DPI = 130
_LONGEST_LABEL = 36  # characters that fit beside a panel
_LONGEST_NAME = 24
FILE_AXES = {"outline", "body"}  # whose lengths count in a file's own unit
_SETTING = re.compile(r" = (?:[\d.]+ )?")  # no line breaks within one, or before its unit
_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
WALL_COLOURS = {
    Kind.EXIT: "Red",
    Kind.LEAKY: "Orange",
    Kind.FAR: "Purple",
    Kind.INTERFACE: "Green",
    Kind.SPOT: "Light blue",
}
_SETTINGS = {
    "axes.prop_cycle": cycler(color=COLOURS),
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlesize": "medium",
    "legend.fontsize": "small",
    "legend.frameon": False,
    "savefig.dpi": "figure",
    "savefig.bbox": "standard",
    "pdf.fonttype": 42,
    "figure.constrained_layout.wspace": 0.06,
}


class Plate(Figure):
    """A figure that shows in a notebook, although pyplot does not know of it."""

    def _repr_png_(self) -> bytes:
        image = BytesIO()
        self.savefig(image, format="png", dpi=min(self.dpi, _SCREEN_DPI))
        return image.getvalue()


def styled(font_size: float = FONT_SIZE, dpi: float = DPI) -> AbstractContextManager[None]:
    chosen = {"font.size": font_size, "lines.linewidth": 0.147 * font_size, "figure.dpi": dpi}
    return mpl.rc_context(_SETTINGS | chosen)  # type: ignore[arg-type]


def rewrap(text: Text) -> None:
    """To its figure's width. Its label holds the paragraphs."""
    assert isinstance(text.figure, Figure)
    width = int(126 * text.figure.get_figwidth() / float(text.get_fontsize()))
    is_title = text.get_gid() == TITLE
    options: dict[str, Any] = {"max_lines": 3} if is_title else {"break_long_words": False}
    paragraphs = str(text.get_label()).splitlines()
    text.set_text("\n".join(textwrap.fill(each, width, **options) for each in paragraphs))


def panels(
    rows: int = 1, columns: int = 1, size: tuple[float, float] = (4.4, 3.3), title: str = ""
) -> tuple[Figure, list[Axes]]:
    figure = Plate(
        figsize=(size[0] * columns, size[1] * rows + (0.3 if title else 0)), layout="constrained"
    )
    if title:
        # The user's own words: a dollar sign is not mathematics. Matplotlib's wrapping parses it.
        words = " ".join(title.split())
        rewrap(figure.suptitle("", parse_math=False, fontsize="large", gid=TITLE, label=words))
    return figure, lettered(list(figure.subplots(rows, columns, squeeze=False).flat))


def lettered(panels: list[Axes], first: int = 0) -> list[Axes]:
    for axes, letter in zip(panels, ascii_lowercase[first:], strict=False):
        if len(panels) > 1:
            axes.set_title(letter, loc="left", fontweight="bold", x=-0.08)
    return panels


def caption(figure: Figure, *lines: str) -> None:
    """Below the panels: what is held fixed, and what the marks mean."""
    paragraphs = "\n".join(filter(None, lines))
    paragraphs = _SETTING.sub(lambda setting: setting[0].replace(" ", "\xa0"), paragraphs)
    rewrap(figure.supxlabel("", fontsize="small", color="0.3", gid=CAPTION, label=paragraphs))


def caption_of(figure: Figure) -> list[str]:
    """As one line, even if it is not shown; or nothing."""
    texts = (str(text.get_label()) for text in figure.texts if text.get_gid() == CAPTION)
    return [
        " ".join(text.replace("\n", ". ", 1).replace(r"\$", "$").split()) for text in texts if text
    ]


def joined(*sentences: str) -> str:
    """Each once."""
    return " ".join(dict.fromkeys(filter(None, sentences)))


def key_to_walls(*panels: Axes) -> str:
    colours = {sketch.COLOURS[kind]: name for kind, name in WALL_COLOURS.items()}
    lines = (line for axes in panels for line in axes.lines if line.get_color() in colours)
    named = {
        colours[str(line.get_color())]: str(line.get_label())
        for line in lines
        if str(line.get_label())[0] != "_"
    }
    return " ".join(f"{colour}: {name}." for colour, name in named.items())


class _PlainLog(LogFormatterSciNotation):
    """The same ticks, as 0.2 for 2 × 10⁻¹."""

    def __call__(self, x: float, pos: int | None = None) -> str:
        return super().__call__(x, pos) and f"{x:g}"


def simplify_ticks(figure: Figure) -> None:
    for axis in (axis for axes in figure.axes for axis in (axes.xaxis, axes.yaxis)):
        low, high = axis.get_view_interval()
        if axis.get_scale() == "log" and 1e-3 < low < high < 1e4:
            axis.set(major_formatter=_PlainLog(), minor_formatter=_PlainLog())


def save(figure: Figure, folder: Path, name: str, formats: Sequence[str]) -> list[Path]:
    simplify_ticks(figure)
    paths = [folder / f"{name}.{ending}" for ending in formats]
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with styled():
            for path in paths:
                figure.savefig(path)
    except OSError as error:
        raise StoreError(f"cannot write to {folder}: {error.strerror}") from error
    return paths


def as_text(text: str) -> str:
    """The user's words, in which a dollar sign is not mathematics."""
    return text.replace("$", r"\$")


def shortened(text: str, most: int = _LONGEST_NAME) -> str:
    """The user's words on one line, with their beginning and their end."""
    text = " ".join(text.split())
    end = most // 3
    return as_text(text if len(text) <= most else f"{text[: most - end - 1]}…{text[-end:]}")


def told_apart(names: Sequence[str]) -> list[str]:
    """A name that has come before gets a number."""
    seen = Counter[str]()
    numbered = []
    for name in names:
        seen[name] += 1
        numbered.append(name if seen[name] == 1 else f"{name} ({seen[name]})")
    return numbered


def short_names(texts: Sequence[str]) -> list[str]:
    """Texts that differ still do."""
    distinct = list(dict.fromkeys(texts))
    names = dict(zip(distinct, told_apart(list(map(shortened, distinct))), strict=True))
    return [names[text] for text in texts]


def plain_unit(variable: xr.DataArray) -> str:
    """Empty for a pure number. Without units, a time counts in R²/D."""
    units = str(variable.attrs.get("units", "1"))
    if units != "1":
        return units
    name = re.sub("_(opt|found)$", "", str(variable.name))
    known = QUANTITIES.get(name) or AXES.get(name)
    if (
        known is None
        or known.length_power
        or not known.time_power
        or getattr(known, "volume_power", 0)
    ):
        return ""
    unit = {1: "R²/D", -1: "D/R²"}.get(known.time_power, f"(R²/D)^{known.time_power}")
    return unit.replace("R", "L") if variable.coords.keys() & FILE_AXES else unit


def unit_of(variable: xr.DataArray) -> str:
    """With a space before it, or empty."""
    units = as_text(plain_unit(variable)).replace("degC", "°C")
    return re.sub(r"\^(-?\d)", lambda power: power[1].translate(_RAISED), f" {units}").rstrip()


def label(variable: xr.DataArray) -> str:
    axis = AXES.get(str(variable.name))
    unit = unit_of(variable).strip()
    name = variable.attrs["long_name"]
    is_ours = axis or variable.name not in variable.coords
    name = as_text(name) if is_ours else shortened(name, _LONGEST_LABEL + 12)
    if len(name) > _LONGEST_LABEL:
        name = name.replace(", ", ",\n", 1)
    if axis and axis.symbol:
        name += f", {axis.symbol}" if name[-1].isdigit() else f" {axis.symbol}"
    return f"{name} ({unit})" if unit else name


def own_part(dataset: xr.Dataset, name: str, sweep: Sweep, *others: str) -> xr.Dataset:
    """A quantity and the status, without the coordinates that only other quantities have."""
    spread = [f"{name}_{each}" for each in STATISTICS if f"{name}_{each}" in dataset]
    data = dataset[[name, "status", *others, *spread]]
    # Zarr sorts the columns by name, and a case goes by its first in the table.
    columns = {column: data[column].variable for column in sweep.headers}
    data = data.drop_vars(list(columns)).assign_coords(columns)
    return data.drop_vars({*data.coords} & QUESTION_AXES.keys() - {*sweep.own_axes(name)})


def number(value: float) -> str:
    """Short, and as a fraction of π if it is one."""
    if not np.isfinite(value):
        return "∞" if value > 0 else "–"
    share = Fraction(value / np.pi).limit_denominator(200)
    if share and abs(share * np.pi - value) < 1e-12 * abs(value) and abs(share.numerator) < 20:
        top = {1: "", -1: "-"}.get(share.numerator, str(share.numerator))
        return f"{top}π" + (f"/{share.denominator}" if share.denominator > 1 else "")
    return f"{float(f'{value:.3g}'):g}"  # 1000, and not 1e+03


def scale_of(values: Array) -> Literal["log", "linear"]:
    """Logarithmic for an axis that is spaced by ratio."""
    finite = values[np.isfinite(values)] if values.dtype.kind in "fi" else np.empty(0)
    if finite.size < 3 or finite.min() <= 0:
        return "linear"
    wide = finite.max() > 20 * finite.min() and np.median(finite) < 0.3 * finite.max()
    return "log" if wide else "linear"


def spread_out(size: int, most: int) -> Array:
    """At most ``most`` indices, from the first to the last."""
    return np.unique(np.linspace(0, size - 1, most).round().astype(int))
