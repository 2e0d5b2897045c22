"""A figure's last touches, for a journal or a slide: its size, its resolution, and its texts."""

import re
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from numbers import Real

import numpy as np
from matplotlib.figure import Figure
from matplotlib.text import Text

from sweeps.reading.errors import InputError
from workflows.plots import style

Size = str | float | Sequence[float] | None

_INCHES = {"mm": 1 / 25.4, "cm": 1 / 2.54, "in": 1.0, "pt": 1 / 72}
_SIDE = re.compile(r"\s*(\d+\.?\d*|\.\d+)\s*(mm|cm|in|pt|)\s*")
_SIDES = (1.0, 40.0)  # inches
_RESOLUTIONS = (30, 2400)
_MOST_PIXELS = 2e8
_LONGEST_LABEL = 1.5  # times its panel's side


def _inches(size: Size) -> tuple[float, ...]:
    """Nothing, the width, or the width and the height."""
    if size is None:
        return ()
    if isinstance(size, str):
        sides = [_SIDE.fullmatch(side) for side in re.split("[x×]", size.lower())]
        last_unit = (sides[-1][2] if sides[-1] else "") or "in"
        numbers = [float(side[1]) * _INCHES[side[2] or last_unit] if side else 0 for side in sides]
    else:
        numbers = np.ravel(size).tolist()
    low, high = _SIDES
    fits = all(isinstance(each, Real) and low <= float(each) <= high for each in numbers)
    if not fits or len(numbers) not in (1, 2):
        raise InputError(
            f"size cannot be {size!r}: write a width such as 85mm, or both sides as 85x60mm. "
            f"A bare number counts in inches, and each side is from {low:g} to {high:g} of those."
        )
    return tuple(map(float, numbers))


@dataclass(frozen=True)
class Finish:
    inches: tuple[float, ...] = ()
    dpi: float = style.DPI
    title: bool = True
    caption: bool = True

    @classmethod
    def checked(
        cls, size: Size = None, dpi: float | None = None, title: bool = True, caption: bool = True
    ) -> "Finish":
        low, high = _RESOLUTIONS
        if dpi is not None and not (isinstance(dpi, Real) and low <= dpi <= high):
            raise InputError(f"dpi must be from {low} to {high}, not {dpi!r}")
        finish = cls(_inches(size), dpi or style.DPI, bool(title), bool(caption))
        width, *rest = finish.inches or (8.0,)
        if width * (rest[0] if rest else width) * finish.dpi**2 > _MOST_PIXELS:
            raise InputError(f"that is over {_MOST_PIXELS:,.0f} pixels: lower the size or the dpi")
        return finish

    @property
    def _font_size(self) -> float:
        """A journal's narrow column takes smaller type, but none below 7 points."""
        if not self.inches:
            return style.FONT_SIZE
        return min(max(1.4 * self.inches[0], 7), style.FONT_SIZE)

    def drawn(self, name: str, draw: Callable[[], Figure | None]) -> Figure | None:
        with style.styled(self._font_size, self.dpi):
            figure = draw()
            if figure is None:
                return None
            if self.inches:
                natural = figure.get_size_inches()
                width, *rest = self.inches
                figure.set_size_inches(width, rest[0] if rest else width * natural[1] / natural[0])
            wanted = {style.TITLE: self.title, style.CAPTION: self.caption}
            for text in figure.texts:
                if wanted[str(text.get_gid())]:
                    style.rewrap(text)
                else:
                    text.set(visible=False, in_layout=False, text="")
            style.simplify_ticks(figure)
            if self.inches:
                _lay_out(figure, name)
        return figure


def _labels(figure: Figure) -> Iterator[tuple[Text, float]]:
    """Each axis's, with its length over that of its panel's side."""
    for axes in (each for each in figure.axes if each.axison):
        across = axes.xaxis.label
        up = axes.yaxis.label
        yield across, across.get_window_extent().width / axes.bbox.width
        yield up, up.get_window_extent().height / axes.bbox.height


def _break_in_two(label: Text) -> None:
    text = label.get_text()
    spaces = [index for index, letter in enumerate(text) if letter == " "]
    if spaces and "\n" not in text:
        middle = min(spaces, key=lambda index: abs(2 * index - len(text)))
        label.set_text(f"{text[:middle]}\n{text[middle + 1 :]}")


def _lay_out(figure: Figure, name: str) -> None:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        figure.draw_without_rendering()
        if too_long := [label for label, length in _labels(figure) if length > 1]:
            for label in too_long:
                _break_in_two(label)
            figure.draw_without_rendering()
    has_collapsed = any("constrained_layout" in str(each.message) for each in caught)
    if has_collapsed:
        figure.set_layout_engine("none")
    if has_collapsed or any(length > _LONGEST_LABEL for _, length in _labels(figure)):
        advice = "Enlarge it, or hold an axis at one value for fewer panels."
        warnings.warn(f"{name} does not fit in that size. {advice}", stacklevel=1)
