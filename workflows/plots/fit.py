"""The data's survival curve with the fitted model's."""

from pathlib import Path
from typing import Any

import numpy as np
from scipy import stats

from escape_core.numerics.arrays import Array
from workflows.fitting.likelihood import Likelihood
from workflows.plots import style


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
            axes.set_xlabel("time t" + f" ({unit})" * (unit != "1"))
        pair[0].set(xscale="log", ylabel="survival probability", ylim=(0, 1.02))
        pair[1].set(yscale="log", ylabel="survival probability", xlim=(0, None))
        pair[0].legend()
        estimates = [
            f"{name} = {own['value']:.4g}{'' if own['units'] == '1' else ' ' + own['units']} "
            + (
                f"(95 %: {own['low']:.4g} to {own['high']:.4g})"
                if own["determined"]
                else "(not determined)"
            )
            for name, own in report["estimates"].items()
        ]
        style.caption(figure, style.as_text(", ".join(estimates)))
        style.save(figure, path.parent, path.stem, [path.suffix[1:]])
