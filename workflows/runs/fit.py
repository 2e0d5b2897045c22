"""A workflow's fit, from its file to its report and figure."""

from pathlib import Path
from typing import Any

from sweeps.reading.errors import InputError
from sweeps.storage.location import Address
from workflows.files.workflow import load
from workflows.fitting.estimates import estimate
from workflows.fitting.frames import rounding_doubts
from workflows.fitting.goodness import goodness_of_fit
from workflows.fitting.likelihood import Likelihood
from workflows.fitting.times import read_times


def fit(file: Address, *, figure: Address | None = None) -> dict[str, Any]:
    """Fit a workflow's ``[fit]`` table by maximum likelihood.

    Returns what ``escape fit --json`` prints: ``estimates``, with ``value``, ``low``, ``high``,
    ``units`` and ``determined`` for each free axis; ``log_likelihood``; ``goodness_of_fit``; what
    was ``read``; and ``warnings``. Where the data do not determine an axis, its interval runs to
    the range's ends.

    Parameters
    ----------
    file
        A workflow file, or the name of a bundled recipe.
    figure
        Where to draw the data's survival curve with the model's, as .png, .pdf or .svg.
    """
    workflow = load(file)
    if workflow.fit is None:
        raise InputError(
            f"{file} needs a [fit] table with times and free: see `escape init fit-pore`"
        )
    if figure is not None and Path(figure).suffix.lower() not in (".png", ".pdf", ".svg"):
        raise InputError(f"{figure} must end in .png, .pdf or .svg")
    sweep = workflow.sweep
    likelihood = Likelihood(sweep, workflow.fit.free, read_times(workflow.fit.times, sweep))
    best, estimates, warnings = estimate(likelihood)
    value, doubts = likelihood.exactly(best)
    goodness = goodness_of_fit(likelihood, best)
    if goodness and goodness["p_value"] < 0.01:
        doubts.append("The model does not describe the data, so do not rely on the intervals.")
    doubts += rounding_doubts(likelihood, best)
    report = {
        "estimates": estimates,
        "log_likelihood": value,
        "read": likelihood.data.account,
        "times": likelihood.data.times.size,
        "censored": int(likelihood.data.censored.sum()),
        "start": "point" if sweep.has_start else "uniform",
        "time_unit": sweep.scaling.time_units(1),
        "goodness_of_fit": goodness,
        "warnings": likelihood.data.warnings + warnings + doubts,
    }
    if figure is not None:
        from workflows.plots.fit import draw_fit

        draw_fit(likelihood, best, report, Path(figure))
    return report
