"""The data's survival curve with the fitted model's."""

from pathlib import Path
from typing import Any

import numpy as np
from scipy import stats

from escape_core.numerics.arrays import Array
from workflows.fitting.likelihood import Likelihood
from workflows.plots import style


def _in_words(name: str, estimate: dict[str, Any]) -> str:
    unit = "" if estimate["units"] == "1" else f" {estimate['units']}"
    interval = f"95 %: {estimate['low']:.4g} to {estimate['high']:.4g}"
    verdict = interval if estimate["determined"] else "not determined"
    return f"{name} = {estimate['value']:.4g}{unit} ({verdict})"


def draw_fit(likelihood: Likelihood, best: Array, report: dict[str, Any], path: Path) -> None:
    times = likelihood.data.times
    censored = likelihood.data.censored
    curve = stats.ecdf(stats.CensoredData.right_censored(times, censored)).sf
    steps = style.spread_out(curve.quantiles.size, 2000)
    t = np.geomspace(times.min(), times.max(), 300)
    model = likelihood.survival(best[None], t)[0]
    unit = style.as_text(report["time_unit"])
    with style.styled():
        figure, pair = style.panels(1, 2, (4.2, 3.4), likelihood.sweep.title)
        for axes in pair:
            data = curve.quantiles[steps], curve.probabilities[steps]
            axes.step(*data, where="post", label=f"{times.size:,} times (Kaplan–Meier)")
            axes.plot(t, model, "--", label="fitted model")
            axes.set_xlabel("time t" if unit == "1" else f"time t ({unit})")
        pair[0].set(xscale="log", ylabel="survival probability", ylim=(0, 1.02))
        pair[1].set(yscale="log", ylabel="survival probability", xlim=(0, None))
        pair[0].legend()
        estimates = [_in_words(name, estimate) for name, estimate in report["estimates"].items()]
        style.caption(figure, style.as_text(", ".join(estimates)))
        style.save(figure, path.parent, path.stem, [path.suffix[1:]])
