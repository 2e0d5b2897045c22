"""Everything that the figures show: the recipes' stores, and finite elements beside them."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from escape_core import Annulus, Disk
from escape_core.checks.fem import FiniteElements
from escape_core.geometry.base import Geometry
from escape_core.numerics.arrays import Array
from sweeps.execution.dispatch import Dispatcher
from sweeps.execution.points import is_finished
from sweeps.execution.runner import Runner
from sweeps.reading.errors import StoreError
from sweeps.storage.layout import OPTIMUM
from workflows.files import bundled
from workflows.files.workflow import parse
from workflows.plots.maps import Shape
from workflows.runs.running import finish, prepare
from workflows.single.crosscheck import fem_statistic, walk

CUMULANTS = ("mfpt", "std", "skewness", "excess_kurtosis")
CHECK_TIMES = np.concatenate([np.arange(1, 15) * 0.05, np.arange(2, 13) * 0.5])
DISK = Disk(np.pi / 4)
DISK_STARTS = ((0.25, np.pi), (0.9, 0.0))
DISK_SNAPSHOTS = (0.1, 0.3, 0.5, 0.7, 1, 3, 5)
NARROW_EXITS = np.pi / np.array([12, 24, 48])
ANNULUS = Annulus(np.pi / 24, 0.7)
ANNULUS_STARTS = ((0.9, np.pi), (0.9, np.pi / 2), (0.9, 0.0))
ANNULUS_SNAPSHOTS = (0.1, 0.4, 0.7, 2, 4)
CHECK_RADII = (0.2, 0.5, 0.8, 1.2)
CHECK_DRIFTS = (-1.0, 0.0, 2.0, 6.0, 12.0, 18.0)
WALKERS = 100_000

_OTHER_RECIPES = ("optimal-annulus", "optimal-drift", "optimum-with-drift")
_COARSE = (5, 1e-5)  # order and finest cell: ample for a marker or a colour


@dataclass(frozen=True)
class Plate:
    name: str
    heading: str
    caption: str
    figure: Figure


@dataclass(frozen=True)
class Evidence:
    sweeps: dict[str, xr.Dataset]
    optima: dict[str, xr.Dataset]
    checks: dict[object, Array]


def _densities(geometry: Geometry, starts: tuple[tuple[float, float], ...]) -> Array:
    r, theta = np.array(starts).T
    return FiniteElements(geometry, *_COARSE).density(CHECK_TIMES, r, theta)


def _snapshots(geometry: Geometry, start: tuple[float, float], times: tuple[float, ...]) -> Array:
    r, theta = Shape(geometry).grid()
    values = FiniteElements(geometry, 4, 1e-4).propagator(times, start, r[:, None], theta)
    return values.reshape(len(times), r.size, theta.size)


def _cumulants(r: Array, theta: Array) -> Array:
    fem = FiniteElements(DISK)
    with np.errstate(all="ignore"):  # undefined on the exit
        maps = [fem_statistic(fem, name, r[:, None], theta) for name in CUMULANTS]
    return np.reshape(maps, (len(CUMULANTS), r.size, theta.size))


def _means(geometries: list[Geometry], *start: float) -> Array:
    return np.concatenate([FiniteElements(each, *_COARSE).moment(1, *start) for each in geometries])


def gather(folder: Path, runner: Runner, tell: Callable[[str], None]) -> Evidence:
    evidence = Evidence({}, {}, {})
    for name, text in bundled.recipes().items():
        if name.startswith(("paper-", "approximation-")) or name in _OTHER_RECIPES:
            tell(f"sweep {name}")
            workflow = parse(text)
            store, _ = prepare(workflow, folder / f"{name}.zarr", None)
            finish(dispatcher := Dispatcher(store.sweep, runner, store))
            if not is_finished(dispatcher.summary.status):
                raise StoreError(f"{store.location.name} has points that failed or are pending.")
            evidence.sweeps[name] = store.dataset().load(scheduler="synchronous")
            if workflow.goal is not None:
                evidence.optima[name] = store.dataset(OPTIMUM).load(scheduler="synchronous")

    tell("finite elements")
    grid = evidence.sweeps["paper-disk-cumulants"]
    tasks: dict[object, Callable[[], Array]] = {
        "cumulants": partial(_cumulants, grid.r_frac.values, grid.theta.values),
        "disk": partial(_densities, DISK, DISK_STARTS),
        "annulus": partial(_densities, ANNULUS, ANNULUS_STARTS),
        "annulus snapshots": partial(_snapshots, ANNULUS, ANNULUS_STARTS[0], ANNULUS_SNAPSHOTS),
        "drift": partial(_means, [Disk(DISK.eps, mu) for mu in CHECK_DRIFTS], 0.0, 0.0),
    }
    for start in DISK_STARTS:
        tasks["snapshots", start] = partial(_snapshots, DISK, start, DISK_SNAPSHOTS)
    for eps in NARROW_EXITS:
        tasks["narrow", eps] = partial(_densities, Disk(eps), ((0.0, 0.0),))
    for eps in evidence.sweeps["paper-annulus"].eps.values:
        tasks["gmfpt", eps] = partial(_means, [Annulus(eps, r_c) for r_c in CHECK_RADII])
    evidence.checks.update(zip(tasks, runner.map(tasks.values()), strict=True))

    tell("random walkers")
    for seed, start in enumerate(DISK_STARTS):
        evidence.checks["walkers", start] = walk(DISK, start, WALKERS, seed, runner)
    return evidence
