"""`escape reproduce`: the paper's figures from ordinary sweeps, and a check of its numbers."""

from collections.abc import Callable
from pathlib import Path

from sweeps.execution.runner import Runner
from workflows.paper import cumulants, densities, means, report
from workflows.paper.claims import claims
from workflows.paper.evidence import gather
from workflows.plots import style

FIGURES = (
    densities.disk,
    densities.narrow_exits,
    densities.decay_rate,
    cumulants.disk_and_sector,
    cumulants.boundary_layer,
    densities.annulus,
    means.annulus,
    means.drift,
    cumulants.rectangle,
    means.optimal_annulus,
    means.optimal_drift,
    means.optimum_with_drift,
    means.approximation,
)


def reproduce(folder: Path, runner: Runner, tell: Callable[[str], None]) -> Path:
    """Write the stores, the figures and the report, and return the report's path."""
    evidence = gather(folder / "stores", runner, tell)
    shown = []
    with style.styled():
        for draw in FIGURES:
            plate = draw(evidence)
            tell(f"figure {plate.name}")
            style.caption(plate.figure, plate.caption)  # a figure's file travels without the report
            (path,) = style.save(plate.figure, folder / "figures", plate.name, ["png"])
            shown.append((plate.heading, plate.caption, path))
    return report.write(folder / "report.html", list(claims(evidence)), shown)
