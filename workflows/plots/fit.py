"""A fit's figure: each group's data, with the fitted model."""

from functools import partial, singledispatch
from itertools import cycle
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from escape_core.numerics.arrays import Array
from workflows.fitting.curves.likelihood import CurveLikelihood
from workflows.fitting.curves.model import Curves
from workflows.fitting.exit_times.likelihood import ExitTimeLikelihood
from workflows.fitting.exit_times.model import ExitTimes
from workflows.fitting.exit_times.survival_curves import KaplanMeier, fitted_survival
from workflows.fitting.observation import ObservationModel
from workflows.plots import style
from workflows.plots.finish import Finish

_MOST_STEPS = 2000
_MOST_MARKS = 200
_MOST_LISTED = 4
_MOST_DOTS = 8000
_MOST_MODELS = 30
_BINS = 40
_FEW_DOTS = 400
_CURVE_KEY = (
    "Dots: the data, without each curve's offset, amplitude and immobile part. Black: the fit. "
    "Line in b: the median residual."
)
_KEY = "Steps: the data (Kaplan–Meier), with a 95 % band. Ticks: censored times. Dashed: the fit."


def _in_words(name: str, estimate: dict[str, Any]) -> str:
    unit = "" if estimate["units"] == "1" else f" {estimate['units']}"
    interval = f"95 %: {estimate['low']:.4g} to {estimate['high']:.4g}"
    verdict = interval if estimate["determined"] else "not determined"
    return f"{name} = {estimate['value']:.4g}{unit} ({verdict})"


def _draw_group(
    pair: list[Axes], part: ExitTimeLikelihood, best: Array, label: str, colour: str
) -> float:
    """Returns the least survival that the data show."""
    data = part.data
    curve = KaplanMeier.of(data)
    steps = style.spread_out(curve.times.size, _MOST_STEPS)
    marks = np.flatnonzero(np.isin(curve.times, data.times[data.censored]))
    marks = marks[style.spread_out(marks.size, _MOST_MARKS)] if marks.size else marks
    t = np.geomspace(data.times[data.times > 0].min(), data.times.max(), 200)
    model = fitted_survival(part, best, t)
    name = f"{style.shortened(label, 30)}, " * bool(label) + f"{data.size:,} times"
    for axes in pair:
        times = curve.times[steps]
        axes.step(times, curve.survival[steps], where="post", color=colour, label=f" {name}")
        band = curve.low[steps], curve.high[steps]
        axes.fill_between(times, *band, step="post", color=colour, alpha=0.2, linewidth=0)
        axes.plot(curve.times[marks], curve.survival[marks], "|", color=colour, markersize=9)
        axes.plot(t, model, "--", color="0.15", linewidth=1)
    return float(curve.survival[curve.survival > 0].min(initial=1))


@singledispatch
def fit_figure(observed: ObservationModel, fitted: Array, report: dict[str, Any]) -> Figure:
    """The data with the model, at fitted[group, parameter]. Each kind of data registers one."""
    raise NotImplementedError(f"{type(observed).__name__} has no figure")


@fit_figure.register
def _survival_figure(observed: ExitTimes, fitted: Array, report: dict[str, Any]) -> Figure:
    groups = observed.groups
    first = next(iter(groups.values()))
    figure, pair = style.panels(1, 2, (4.2, 3.5), first.model.sweep.title)
    drawn = zip(groups.items(), fitted, cycle(style.COLOURS))
    least = min(
        _draw_group(pair, part, best, label, colour) for (label, part), best, colour in drawn
    )
    unit = style.as_text(report["time_unit"])
    for axes in pair:
        axes.set(
            xlabel=f"time t ({'R²/D' if unit == '1' else unit})", ylabel="survival probability"
        )
    pair[0].set(xscale="log", ylim=(0, 1.02))
    pair[1].set(yscale="log", xlim=(0, None), ylim=(least / 2, 1.1))
    pair[0].legend(loc="lower left")
    _add_caption(figure, report, _KEY)
    return figure


def _draw_curves(
    pair: list[Axes], part: CurveLikelihood, best: Array, label: str, colour: str
) -> None:
    """Each curve is shown without its offset and amplitude."""
    model = part.predicted(best[None])[0]
    offsets, amplitudes = (np.repeat(each, part.counts) for each in part.lines(model))
    signal = np.concatenate([each.signal for each in part.curves])
    data = (signal - offsets) / np.where(amplitudes, amplitudes, np.nan)
    shown = np.random.default_rng(0).permutation(data.size)[:_MOST_DOTS]
    size, alpha = (2, 0.35) if data.size > _FEW_DOTS else (3.5, 0.7)
    dots: Any = {"ms": size, "color": colour, "alpha": alpha, "mew": 0, "rasterized": True}
    pair[0].plot(part.times[shown], data[shown], "o", **dots)
    pair[1].plot(part.times[shown], (data - model)[shown], "o", **dots)
    for index in np.unique(part.sets, return_index=True)[1][:_MOST_MODELS]:
        own = slice(part.firsts[index], part.firsts[index] + part.counts[index])
        pair[0].plot(part.times[own], model[own], color="0.15", linewidth=1, zorder=3)
    name = f"{style.shortened(label, 30)}, " * bool(label) + f"{len(part.curves):,} curve"
    pair[0].plot([], "o", ms=4, color=colour, label=f" {name}{'s' * (len(part.curves) > 1)}")
    bins = np.array_split(np.argsort(part.times), min(_BINS, part.counts.max()))
    means = ([np.median(each[rows]) for rows in bins] for each in (part.times, data - model))
    pair[1].plot(*means, color=colour)


@fit_figure.register
def _curve_figure(observed: Curves, fitted: Array, report: dict[str, Any]) -> Figure:
    figure, pair = style.panels(2, 1, (5.6, 2.4), observed.model.sweep.title)
    pair[0].get_subplotspec().get_gridspec().set_height_ratios([2.2, 1])  # type: ignore[union-attr]
    for (label, part), best, colour in zip(observed.groups.items(), fitted, cycle(style.COLOURS)):
        _draw_curves(pair, part, best, label, colour)
    unit = style.as_text(report["time_unit"])
    pair[1].sharex(pair[0])
    pair[1].axhline(0, color="0.15", linewidth=0.6)
    pair[0].set(ylabel=f"{observed.quantity} of the mobile part")
    pair[1].set(xlabel=f"time t ({'R²/D' if unit == '1' else unit})", ylabel="residual")
    pair[0].legend(loc="lower right" if observed.quantity == "recovery" else "upper right")
    _add_caption(figure, report, _CURVE_KEY)
    return figure


def _add_caption(figure: Figure, report: dict[str, Any], key: str) -> None:
    lines = [f"{report['dimension']}D {report['geometry']}"]
    for label, group in report.get("groups", {"": report}).items():
        estimates = ", ".join(_in_words(*pair) for pair in group["estimates"].items())
        if mobile := group.get("mobile_fraction"):
            estimates += f"; mobile fraction {mobile['value']:.2f}"
        lines.append(f"{style.shortened(label, 30)}: " * bool(label) + style.as_text(estimates))
    style.caption(figure, *(lines if len(lines) <= 1 + _MOST_LISTED else lines[:1]), key)


def draw_fit(
    observed: ObservationModel, fitted: Array, report: dict[str, Any], path: Path, finish: Finish
) -> None:
    figure = finish.drawn(path.name, partial(fit_figure, observed, fitted, report))
    assert figure is not None
    style.save(figure, path.parent, path.stem, [path.suffix[1:]])
