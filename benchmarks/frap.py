"""A recovery curve in a traced cell with a nucleus, against time stepping; and a fit."""

import subprocess
import sys
import tempfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import ngsolve as ng
import numpy as np
import shapely
from measure import ESCAPE, timed, watch
from quantities import Row
from traced_cells import spiky_cell

from escape_core import Region, Spot, solve
from escape_core.geometry.spread_starts import Equilibrium
from escape_core.solvers.mesh import planar
from escape_core.solvers.mesh.grading import graded_mesh
from escape_core.solvers.mesh.layout import layout_of
from escape_core.solvers.mesh.readings import Readings
from escape_core.solvers.mesh.system import System

ANGLES = np.linspace(0, 2 * np.pi, 120, endpoint=False)
EDGE = np.round((16 + 2 * np.cos(2 * ANGLES)) * np.array([np.cos(ANGLES), np.sin(ANGLES)])).T
NUCLEUS = Region(points=EDGE, diffusivity=0.5, partition=2, permeability=0.1)
CELL = replace(spiky_cell(np.random.default_rng(0)), eps=0, regions=[NUCLEUS])
SPOT = Spot(radius=5, x=3, y=2)
STEP = 5.0
TIMES = STEP * np.arange(1, 201)
FIT = """\
[units]
length = "1 µm"
diffusivity = ["0.1 µm²/s", "100 µm²/s"]
[grid]
geometry = "outline"
outline = "cell.csv"
region = "nucleus.csv"
smoothing = "2 µm"
eps = 0
region_partition = 2
spot_radius = "5 µm"
k_on = ["0.001 /s", "10 /s"]
k_off = ["0.001 /s", "10 /s"]
[fit]
curves = "curves.csv"
free = ["diffusivity", "k_on", "k_off"]
"""


def _ours(start, rtol):
    planar.discretisation_of.cache_clear()
    planar._triangulation.cache_clear()
    return solve(CELL, rtol=rtol).recovery(TIMES, start=start)


def _stepped(order, substeps):
    """On our mesh, by the L-stable SDIRK scheme of order 2, with one factorisation."""
    planar._triangulation.cache_clear()
    layout = layout_of(CELL.boundary(), CELL.regions, 0.0, (SPOT,))
    triangles = planar._triangulation(layout.boundary, 0.0, layout.finer, 0)
    system = System(graded_mesh(triangles, order), layout, order)
    load = Readings(system).load(Equilibrium(SPOT))
    gamma = 1 - 0.5**0.5
    shift = substeps / (gamma * STEP)
    amounts, seen = load, []
    for _ in TIMES:
        for _ in range(substeps):
            stage = system.weighted(system.solve(shift * amounts, shift))
            values = system.solve(shift * (amounts + (1 / gamma - 1) * (stage - amounts)), shift)
            amounts = system.weighted(values)
        seen.append(load @ values)
    return 1 - np.array(seen) / (load @ system.space.one)


def _against_time_stepping(rtol):
    """The peer has the lowest order, and then the fewest steps, that meet the tolerance."""
    truth = _ours(SPOT, 1e-9)
    values, seconds = min((timed(lambda: _ours(SPOT, rtol)) for _ in range(2)), key=lambda x: x[1])
    finest = _stepped(8, 1)
    order = next(n for n in range(2, 8) if np.abs(_stepped(n, 1) - finest).max() <= rtol / 2)
    error = np.abs(_stepped(order, 8) - truth).max()  # which falls with the square of the step
    peer, spent = timed(lambda: _stepped(order, round(8 * np.sqrt(error / rtol))))
    errors = ", ".join(f"{np.abs(each - truth).max():.0e}" for each in (values, peer))
    return f"**{spent / seconds:.1f}×** ({seconds:.2f} s, {spent:.1f} s, order {order})", errors


def _by_sme(pixels, folder):
    """Its example model, with our image, and with only the transport through the envelope."""
    import sme
    from PIL import Image

    model = sme.open_example_model()
    colours = [model.compartment_image[each.geometry_mask][0] for each in model.compartments]
    x, y = np.meshgrid(*[(np.arange(-80 * pixels, 80 * pixels) + 0.5) / pixels] * 2)
    boundary = CELL.boundary()
    rings = (
        np.vstack([p.points() for p in loop]) for loop in (*boundary.loops, *boundary.interfaces)
    )
    media = sum(shapely.contains_xy(shapely.Polygon(ring), x, y).astype(int) for ring in rings)
    Image.fromarray(np.array(colours)[media]).save(folder / "cell.png")
    model.import_geometry_from_image(str(folder / "cell.png"))
    for place in (*model.compartments, *model.membranes):
        for parameter in (each for reaction in place.reactions for each in reaction.parameters):
            parameter.value = 0
    flux = 1000 * NUCLEUS.permeability * pixels  # it counts moles in litres, and lengths in metres
    rates = model.membranes["Cell <-> Nucleus"].reactions["A internal transport"].parameters
    rates["k1"].value, rates["k2"].value = flux, flux / NUCLEUS.partition
    for species in (each for place in model.compartments for each in place.species):
        inside = species.name == "A_nucl"
        species.uniform_concentration = float(inside)
        moves = {"A_nucl": NUCLEUS.diffusivity, "A_cell": 1}.get(species.name, 0)
        species.diffusion_constant = moves * pixels**2
    kind = sme.SimulatorType.DUNE
    results, seconds = timed(
        lambda: model.simulate(TIMES[-1], STEP, simulator_type=kind, n_threads=1)
    )
    amounts = np.array([each.species_concentration["A_nucl"].sum() for each in results])
    return 1 - amounts[1:] / amounts[0], seconds


def _against_sme(folder):
    """By its finite elements. Smaller pixels, or its pixel simulator, are no more accurate."""
    truth = _ours("region", 1e-8)
    values, seconds = timed(lambda: _ours("region", 1e-2))
    peer, spent = _by_sme(1, folder)
    errors = ", ".join(f"{np.abs(each - truth).max():.0e}" for each in (values, peer))
    return f"**{spent / seconds:.0f}×** ({seconds:.2f} s, {spent:.0f} s)", errors


def _fit(folder):
    for name, points in (("cell", CELL.points), ("nucleus", EDGE)):
        np.savetxt(folder / f"{name}.csv", points, delimiter=",", header="x,y", comments="")
    (folder / "fit.toml").write_text(FIT, "utf-8")
    truths = ("diffusivity=10 µm²/s", "k_on=0.1 /s", "k_off=0.1 /s")
    options = [word for each in truths for word in ("--set", each)]
    options += ["--until", "40 s", "--frame", "0.2 s", "-o", folder / "curves.csv"]
    subprocess.run(
        [ESCAPE, "sample", folder / "fit.toml", *options], check=True, capture_output=True
    )
    used = watch([ESCAPE, "fit", folder / "fit.toml", "--workers", 1, "-o", folder / "fit.png"])
    return f"{used.seconds:.1f} s, {used.largest_process / 1e9:.2f} GB"


def rows() -> Iterator[Row]:
    ng.SetNumThreads(1)
    work = "A spot's recovery at 200 times in a traced cell, against time stepping with NGSolve"
    yield work, *_against_time_stepping(1e-6)
    with tempfile.TemporaryDirectory() as name:
        yield (
            "Fitting D, `k_on` and `k_off` to 20 curves there, whole command",
            _fit(Path(name)),
            "",
        )
        work = "The whole nucleus's recovery at `rtol` 1e-2, against spatial-model-editor"
        yield work, *_against_sme(Path(name))


if __name__ == "__main__":
    for row in rows():
        print(*row, sep=" | ", file=sys.stdout, flush=True)
