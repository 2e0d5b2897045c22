"""Colour scales on which the bulk of the values can be told apart."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LogNorm, Normalize, PowerNorm

from escape_core.numerics.arrays import Array

_TAILS = (0.02, 0.05)  # the shares of the values that may lie beyond an end of a scale
_CROWDED = 0.4  # the share of a scale below which values look alike


def _spanning(finite: Array) -> Normalize:
    low = float(finite.min())
    high = float(finite.max())
    # Linear colours fail once half of the values share a fifth of the scale.
    if low >= 0 and np.median(finite) - low < 0.2 * (high - low):
        least = max(float(np.quantile(finite[finite > 0], 0.03)), 1e-8 * high)
        least = low if low > least / 3 else least  # a few tiny values must not take the scale
        if high > 5 * least:
            return LogNorm(least, high, clip=True)
    return Normalize(low, high)


def scale_for(values: Array) -> Normalize:
    """Linear or logarithmic, and without a thin tail that would take much of it."""
    finite = values[np.isfinite(values)]
    if not finite.size:
        return Normalize(0, 1)
    norm = _spanning(finite)
    bulk = np.quantile(finite, [0.1, 0.9])
    for tail in _TAILS:
        start, end = norm(bulk)
        if end - start > _CROWDED or np.ptp(bulk) <= 1e-6 * abs(bulk[0]):
            break
        low, high = np.quantile(finite, [tail if start > 0.2 else 0, 1 - tail if end < 0.8 else 1])
        norm = _spanning(finite := np.clip(finite, low, high))
    return norm


def scales_for(panels: list[Array]) -> list[Normalize]:
    """One scale for all panels, unless it would leave most of them nearly one colour."""
    shared = scale_for(np.array(panels))
    drawn = [each[np.isfinite(each)] for each in panels]
    spans = [np.ptp(shared(np.array([x.min(), x.max()]))) for x in drawn if x.size]
    if len(spans) > 1 and np.median(spans) < _CROWDED / 2:
        return [scale_for(each) for each in panels]
    return [shared] * len(panels)


def add_bars(drawn: Sequence[tuple[Axes, ScalarMappable, Array]], label: str, **look: Any) -> None:
    """One for each scale among the panels. An arrow stands for values beyond its end."""
    for norm in {id(mesh.norm): mesh.norm for _, mesh, _ in drawn}.values():
        panels, meshes, values = zip(*(each for each in drawn if each[1].norm is norm), strict=True)
        low, high = meshes[0].get_clim()
        below = np.any(np.less(values, low))
        above = np.any(np.greater(values, high))
        extend = ("neither", "min", "max", "both")[below + 2 * above]
        panels[0].figure.colorbar(meshes[0], ax=list(panels), label=label, extend=extend, **look)


def from_zero(values: Array) -> Normalize:
    """For concentrations. The square root keeps the late, faint ones visible."""
    return PowerNorm(0.5, 0, float(np.max(values, where=np.isfinite(values), initial=1e-300)))
