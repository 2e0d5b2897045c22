"""A store's optimum and found values, marked in the figures of their quantity."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from sweeps.storage.results import Status
from workflows.plots import style

_LOOK: dict[str, Any] = {"color": "white", "mec": "black", "clip_on": False, "zorder": 3}
_MANY = 25


@dataclass(frozen=True)
class Mark:
    """Its values travel in the quantity's dataset, and so are cut into panels with it."""

    of: str
    over: tuple[str, ...]
    target: float | None = None  # that of a [find]

    @classmethod
    def of_search(cls, search: xr.Dataset) -> "Mark":
        attrs = search.attrs
        return cls(attrs["of"], tuple(attrs["over"].split()), attrs.get("equals"))

    def _place(self, axis: str) -> str:
        return f"{axis}_opt" if self.target is None else f"{axis}_found"

    @property
    def names(self) -> list[str]:
        level = [f"{self.of}_opt"] if self.target is None else []
        return [*map(self._place, self.over), *level]

    def added_to(self, dataset: xr.Dataset, search: xr.Dataset) -> xr.Dataset:
        is_sound = search.status.variable == Status.OK
        return dataset.assign({name: search[name].variable.where(is_sound) for name in self.names})

    def _draw(self, axes: Axes, x: xr.DataArray, y: xr.DataArray) -> str:
        x, y = xr.broadcast(x, y)
        count = int((x.notnull() & y.notnull()).sum())
        if not count:
            return ""
        size = 2.5 if count > _MANY else 6
        marker, word = ("o", "White dots") if self.target is None else ("D", "White diamonds")
        if len(self.over) == 2:
            marker, word, size = "*", "Star", 13
        axes.plot(
            np.ravel(x), np.ravel(y), marker, markersize=size, mew=min(size / 10, 0.8), **_LOOK
        )
        return f"{word}: {'the optimum' if self.target is None else 'where the target is met'}."

    def on_plane(self, axes: Axes, cut: xr.Dataset, plane: Sequence[str]) -> str:
        """Returns the key to what it drew."""
        if not {*self.over} <= {*plane}:
            return ""
        return self._draw(axes, *(cut[self._place(a) if a in self.over else a] for a in plane))

    def on_lines(self, axes: Axes, cut: xr.Dataset, along: str) -> str:
        keys = []
        if self.target is not None:
            axes.axhline(self.target, color="0.3", linestyle="-.", linewidth=0.9)
            keys.append(f"Dash-dotted: the target, {self.target:g}{style.unit_of(cut[self.of])}.")
        if self.over == (along,):
            level = cut[f"{self.of}_opt"] if self.target is None else xr.DataArray(self.target)
            keys.append(self._draw(axes, cut[self._place(along)], level))
        return " ".join(keys).strip()
