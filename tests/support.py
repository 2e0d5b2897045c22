"""Reference data, random problems and real processes, shared by the tests."""

import json
import os
import re
import resource
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pandas as pd
import xarray as xr
from click.testing import CliRunner

from escape_core import Annulus, Ball, Channel, Exit, Outline, Rectangle
from escape_core.geometry.base import GEOMETRIES
from escape_core.quantities import rates
from escape_core.solvers.modes import mode_nodes
from escape_core.solvers.modes.mode_nodes import Nodes
from escape_core.solvers.modes.separable import Separable
from sweeps.execution.dispatch import Dispatcher
from sweeps.execution.points import Points
from sweeps.execution.runner import InProcess
from workflows.cli import escape as commands
from workflows.files.goal import Goal
from workflows.optimize.optimum import Optimum
from workflows.optimize.roots import Roots

ROOT = Path(__file__).parents[1]
TUTORIAL = ROOT / "docs" / "tutorial.ipynb"
REFERENCE = ROOT / "tests" / "reference"
FEM_CASES = json.loads((REFERENCE / "fem.json").read_text())
WALL_CASES = json.loads((REFERENCE / "walls.json").read_text())
OPTIMA = json.loads((REFERENCE / "optima.json").read_text())
L_SHAPE = [(0, 0), (2, 0), (2, 1), (1, 1), (1, 2), (0, 2)]
ESCAPE = [sys.executable, "-m", "workflows"]

SMALL = """\
title = "Small"
quantities = ["gmfpt", "mfpt"]

[grid]
geometry = "annulus"
eps = [0.1, 0.5, 1.4, 4]
r_c = { start = 0, stop = 1, num = 11 }
r = 0.8
theta = [0, "pi/2"]
"""


def walls(geometry):
    """r on the far wall, r on the exits' wall, and φ."""
    frame = geometry.frame(geometry.parameter_sets())
    return frame.far.item(), frame.wall.item(), frame.phi.item()


def case_geometry(case):
    if case["geometry"] == "polar":
        return Annulus(case["eps"], case["r_c"], case["mu"], case["phi"])
    return {"rectangle": Rectangle, "channel": Channel}[case["geometry"]](
        case["eps"], case["depth"]
    )


def wall_geometry(case):
    def reactivity(given):
        return np.inf if given.get("kappa") is None else given["kappa"]

    own = {k: float(v) for k, v in case.items() if k in ("eps", "r_c", "mu", "depth", "kappa_far")}
    exits = [Exit(e["at"], e["eps"], kappa=reactivity(e)) for e in case.get("more_exits", [])]
    return GEOMETRIES[case["geometry"]](**own, kappa=reactivity(case), more_exits=exits)


def case_name(case):
    return "-".join(f"{v:.3g}" if k != "geometry" else v for k, v in case.items() if k != "values")


def expected(row):
    """A reference value, and the scale of its tolerance."""
    value = complex(*row["value"]) if isinstance(row["value"], list) else row["value"]
    return value, max(1, abs(value)) if "t" in row or row["quantity"] == "splitting" else abs(value)


def log_uniform(rng, low, high):
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def random_geometry(rng, *, gentle=False):
    """From the whole supported range or, if ``gentle``, from its middle."""
    shares = [log_uniform(rng, 1e-5, 1), rng.uniform(), 1 - log_uniform(rng, 1e-7, 0.5)]
    share = rng.uniform(0.03, 0.95) if gentle else rng.choice(shares)
    if rng.random() < 0.2:
        return Rectangle(share * np.pi, log_uniform(rng, *((0.3, 4) if gentle else (0.01, 100))))
    phi = rng.choice([np.pi, log_uniform(rng, 0.5 if gentle else 0.05, np.pi)])
    thickness = log_uniform(rng, *((0.2, 1.5) if gentle else (1e-3, 4.6)))
    r_c = rng.choice([0, np.exp(-thickness), np.exp(thickness)])
    mu = rng.choice([0, -1, 1]) * log_uniform(rng, 0.1, 3 if gentle else 100)
    return Annulus(share * phi, r_c, abs(mu) if r_c == 0 and mu < -1.5 else mu, phi)


@contextmanager
def other_numerics():
    """More mode nodes, deeper radial functions and moved contours, none of which rtol changes."""
    nodes, rate, request = mode_nodes.nodes_for, rates._just_below_first_rate, Separable.request

    def finer(*arguments, **options):
        own = nodes(*arguments, **options)
        return Nodes(2 * own.direct, 8 * own.top, own.order + 4)

    def deeper(problem, *arguments, **options):
        return request(
            problem.with_underflow_cutoff(problem.domain.underflow_cutoff), *arguments, **options
        )

    with (
        patch.object(mode_nodes, "nodes_for", finer),
        patch.object(rates, "_just_below_first_rate", lambda own: 0.9 * rate(own)),
        patch.object(Separable, "request", deeper),
    ):
        yield


def escape(*arguments, code=0):
    """Run a command in this process, and return all that it printed."""
    result = CliRunner().invoke(commands, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == code, result.output
    return result.output


def filled(store, runner=None, **options):
    """Solve a store's missing points, and give the run's summary."""
    dispatcher = Dispatcher(store.sweep, runner or InProcess(), store, **options)
    Points(dispatcher).fill()
    return dispatcher.summary


def add_search(store, question):
    kind = Optimum if isinstance(question, Goal) else Roots
    kind(store.sweep, question).write(Dispatcher(store.sweep, InProcess(), store))


def start(*arguments, **options):
    """Run a command as a process of its own."""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    return subprocess.Popen([*ESCAPE, *map(str, arguments)], **pipes, **options)


def wait_for(condition, process=None, seconds=90):
    deadline = time.monotonic() + seconds
    while not condition():
        assert process is None or process.poll() is None, process.communicate()[0]
        assert time.monotonic() < deadline
        time.sleep(0.002)


def files(folder):
    return {
        str(p.relative_to(folder)): p.read_bytes() for p in Path(folder).rglob("*") if p.is_file()
    }


def assert_close(data, expected, **tolerances):
    """The oldest xarray that we allow takes NumPy's StringDType for a number."""

    def with_plain_text(each):
        texts = {
            name: x.astype(object) for name, x in each.variables.items() if x.dtype.kind == "T"
        }
        return each.assign(texts)

    xr.testing.assert_allclose(with_plain_text(data), with_plain_text(expected), **tolerances)


def outputs_of(notebook):
    """What it printed, and the kinds of what it displayed."""
    cells = json.loads(Path(notebook).read_text(encoding="utf-8"))["cells"]
    outputs = [output for cell in cells for output in cell.get("outputs", [])]
    return ["".join(each["text"]) if "text" in each else sorted(each["data"]) for each in outputs]


def sheet_of(path, name="values"):
    """A workbook's sheet, under the names that end its headers."""
    return pd.read_excel(path, name).rename(columns=lambda header: header.rpartition(": ")[2])


def loaded(store, group=None):
    return xr.open_zarr(store, group=group).load()


def files_of_at_most(size):
    """Options of a process, as `ulimit -f`. Python would leave its bytecode cut short."""
    return {
        "preexec_fn": lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (size, size)),
        "env": os.environ | {"PYTHONDONTWRITEBYTECODE": "1"},
    }


def rectangle_outline(eps, depth):
    """`Rectangle`, for the mesh. Halfway round from the first point is the middle of its top."""
    return Outline(eps, [(np.pi, 0), (2 * np.pi, 0), (2 * np.pi, depth), (0, depth), (0, 0)])


def reasons_of(store):
    return loaded(store, "reasons").reason.values.ravel().tolist()


def code_blocks(page):
    """Each one's language and text."""
    pattern = r"^```(python|console|toml)\n(.*?)^```"
    return re.findall(pattern, page.read_text(encoding="utf-8"), re.M | re.S)


def ball_surface(count=1500, axes=(1, 1, 1)):
    """Vertices and faces, which face either way. It has the volume of that ellipsoid."""
    from scipy.spatial import ConvexHull

    hull = ConvexHull(Ball(1e-3, pores=count).caps().centres)
    return hull.points * axes * (4 * np.pi / 3 / hull.volume) ** (1 / 3), hull.simplices


def ball_stack(shape, voxel, radius, centre=None):
    """As [z, y, x], for a voxel and a centre along x, y and z."""
    z, y, x = np.indices(shape) + 0.5
    centre = np.multiply(shape[::-1], voxel) / 2 if centre is None else centre
    return np.linalg.norm(np.stack([x, y, z], -1) * voxel - centre, axis=-1) < radius
