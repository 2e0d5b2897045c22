"""A new shape, solver, start, data axis or kind of measurement needs no change elsewhere."""

import hashlib
from dataclasses import dataclass
from unittest.mock import patch

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import REFERENCE, ROOT, code_blocks, escape, reasons_of

import workflows
from escape_core import Annulus, Ball, Disk, Ellipse, solve
from escape_core.batch import Batch
from escape_core.errors import UnsupportedError
from escape_core.geometry import FixedExit, register
from escape_core.geometry.base import GEOMETRIES
from escape_core.geometry.parameters import PARAMETERS, START_COORDINATES, Parameter
from escape_core.geometry.starts import Start
from escape_core.problem import SOLVERS, KnownTransform, Placement, register_solver
from escape_core.quantities import distribution, moments
from escape_core.quantities.fastest import fastest_mean
from escape_core.quantities.quantiles import quantiles
from escape_core.settings import Settings
from sweeps import InputError, Sweep, Units, run_sweep
from sweeps.execution.runner import InProcess
from sweeps.grid.data_axes import DATA_AXES
from sweeps.grid.data_axes.base import Column, DataAxis
from sweeps.reading.named_data import NamedData
from sweeps.reading.tables import TEXT
from workflows.fitting.comparison import compare
from workflows.fitting.interpolant import Interpolant
from workflows.fitting.model import ForwardModel

MANUAL = ROOT / "docs" / "architecture.md"


def names_in(page):
    names = {"__name__": __name__}
    for _, code in code_blocks(page):
        exec(code, names)
    return names


@pytest.fixture
def manual(registry_restored):
    return names_in(MANUAL)


@pytest.mark.parametrize("page", [MANUAL, REFERENCE / "released-examples.md"], ids=["now", "old"])
def test_the_rod_gets_every_quantity(page, registry_restored, tmp_path, capsys):
    names_in(page)
    assert "13.1595" in capsys.readouterr().out.splitlines()
    asked = "mfpt global_moment2 std survival global_density quantile decay_rate tail_prefactor"
    asked += " splitting fastest_mean reset_mfpt"
    grid = {"geometry": "rod", "depth": [1, 2], "along": [0.3, 1, 1.5], "t": [0.05, 2], "q": 0.4}
    grid |= {"searchers": 3, "reset_rate": 2}
    data = run_sweep(Sweep(grid, asked.split()), tmp_path / "s").load()
    assert (data.status == 1).all() and data.mfpt.sel(depth=1, along=1.5).isnull()
    assert_allclose(data.global_moment2, 4 / 15 * data.depth**4)
    # A rectangle whose whole side is the exit is the same problem.
    del grid["along"]
    grid |= {"geometry": "rectangle", "eps": np.pi, "r": [0.3, 1, 1.5], "theta": 1}
    rectangle = run_sweep(Sweep(grid, asked.split()))
    for name in asked.split():
        assert_allclose(data[name], rectangle[name], rtol=1e-8, atol=1e-10, err_msg=name)


@pytest.mark.parametrize(
    "axis", [{"eps": ["all", 1]}, {"kappa": [np.inf, 1]}, {"trap_radius": [0, 0.1]}], ids=str
)
def test_a_fixed_exit_refuses_what_it_lacks(manual, axis, tmp_path):
    data = run_sweep(Sweep({"geometry": "rod", "depth": 3} | axis), tmp_path / "s")
    assert_allclose(data.gmfpt, [3, np.nan])
    assert reasons_of(tmp_path / "s")[1].startswith(f"{next(iter(axis))} asks for")


def test_a_fixed_exit_is_searched_described_and_drawn(manual, tmp_path):
    (tmp_path / "w.toml").write_text(
        '[grid]\ngeometry = "rod"\ndepth = [1, 2, 4]\n'
        '[find]\nof = "gmfpt"\nequals = 3\nover = "depth"\n'
    )
    said = escape("run", tmp_path / "w.toml", "-o", tmp_path / "s.zarr", "--workers", 1)
    assert "depth = 3" in said and "exit" not in said.partition("2D rod")[2].splitlines()[0]
    assert "gmfpt" in workflows.plot(tmp_path / "s.zarr")


def test_a_new_shape_keeps_the_usual_rules_and_its_own_start(manual):
    with pytest.raises(ValueError, match="kappa cannot be negative"):
        manual["HalfDisk"](0.3, kappa=-1)
    with pytest.raises(ValueError, match="at cannot be negative"):
        manual["HalfDisk"](0.3, -1)
    assert solve(manual["Rod"](2)).mfpt(along=1) == 1.5


def test_a_solver_must_count_the_exits_that_it_places_starts_on(manual):
    on_second = Placement(None, np.ones((1, 1), bool), np.full((1, 1), 2))
    with (
        patch.object(manual["RodProblem"], "place", return_value=on_second),
        pytest.raises(UnsupportedError, match="exit_count"),
    ):
        solve(manual["Rod"](1)).splitting(1, along=0)


def test_a_store_of_an_unregistered_shape_names_it(manual, tmp_path):
    run_sweep(Sweep({"geometry": "rod", "depth": 1, "along": 0}, ["mfpt"]), tmp_path / "s")
    del GEOMETRIES["rod"], START_COORDINATES["along"]
    assert "unknown geometry 'rod'" in escape("status", tmp_path / "s", code=2)


def test_a_rule_under_its_released_name_still_applies():
    @dataclass(frozen=True)
    class Thin(Annulus):
        @classmethod
        def faults(cls, cells):
            yield from super().faults(cells)
            yield cells["r_c"] < 0.5, "too thick"

    with pytest.raises(ValueError, match="too thick"):
        Thin(0.1, 0.2)
    with pytest.raises(ValueError, match="eps must be positive"):
        Thin(-1, 0.7)


class FirstMode(Start):
    """A distribution from which the survival is one exponential."""


def test_a_new_start_gets_the_quantities_from_a_solver_that_knows_it(manual):
    class Knowing(manual["RodProblem"]):
        def transform(self, query, size):
            if not isinstance(query.start, FirstMode):
                return super().transform(query, size)
            rate = self.decay_rates(1).value[:, :, None]
            survival = 1 / (rate + (0 if query.p is None else query.p[:, :, None]))
            return KnownTransform.to_rounding(survival, rate * survival)

    SOLVERS.clear()
    register_solver(Knowing)
    rod = manual["Rod"](np.pi / 2)  # whose rate is 1
    batch = Batch(type(rod), rod.parameter_sets(), Settings())
    start, half = FirstMode(), np.array([[0.5]])
    results = [
        batch.mfpt(start),
        batch.solve(moments.skewness, start),
        batch.solve(distribution.survival, start, half),
        batch.solve(quantiles, start, half),
        batch.solve(fastest_mean, start, np.array([[4]])),
    ]
    assert_allclose([each.value.item() for each in results], [1, 2, np.exp(-0.5), np.log(2), 0.25])


@pytest.mark.parametrize(
    "shape", [Disk(0.1), Disk(0.1, pores=3), Ball(0.3, pores=2), Ellipse(1, 2)]
)
def test_the_other_solvers_refuse_a_new_start(shape):
    batch = Batch(type(shape), shape.parameter_sets(), Settings(rtol=1e-3))
    with pytest.raises(UnsupportedError, match="FirstMode"):
        batch.mfpt(FirstMode())
    with pytest.raises(UnsupportedError, match="FirstMode"):
        batch.solve(distribution.survival, FirstMode(), np.ones((1, 1)))


@dataclass(frozen=True)
class Beads:
    length: float

    @property
    def digest(self):
        return hashlib.sha256(repr(self.length).encode()).hexdigest()


class ChainAxis(DataAxis):
    """Files that each hold the lengths of some beads."""

    name, group, help = "chain", "chains", "A file of lengths."

    def read(self, given, folder):
        if isinstance(given, list):
            return self.joined([(each.stem, self.read(each, folder)) for each in given])
        return NamedData({"chain": Beads(float(np.loadtxt(folder / given).sum()))}, is_single=True)

    def joined(self, parts):
        return NamedData({name: part.by_name["chain"] for name, part in parts})

    def scaled(self, data, names, size, others):
        pairs = zip(*np.broadcast_arrays(names, size), strict=True)
        return np.array([Beads(float(data.by_name[name].length / unit)) for name, unit in pairs])

    def columns(self, data):
        lengths = np.array([each.length for each in data.by_name.values()])
        names = np.array(list(data.by_name), TEXT)
        return {"name": Column("chain", names, "name"), "sum": Column("chain", lengths, "length")}

    def from_columns(self, read, definition):
        beads = map(Beads, read("sum").tolist())
        return NamedData(dict(zip(read("name").tolist(), beads, strict=True)))

    def units(self, data, length_unit, given):
        return {"chain": "µm"}


def test_a_new_data_axis_is_scaled_stored_and_reused(manual, tmp_path):
    PARAMETERS["chain"] = Parameter(name="chain", meaning="chain", is_name=True, length_power=1)

    @register
    @dataclass(frozen=True)
    class Necklace(FixedExit):
        chain: Beads

    @register_solver
    class Solver(manual["RodProblem"]):
        @classmethod
        def set_up(cls, geometry, sets, settings):
            rows, depth = np.arange(sets.count), np.array([each.length for each in sets["chain"]])
            yield rows, cls(settings=settings, numbers=rows, depth=depth)

    files = [tmp_path / "a.txt", tmp_path / "b.txt"]
    files[0].write_text("1 2")
    files[1].write_text("2 4")
    units = Units(length="2 µm", diffusivity="1 µm²/s")
    with patch.dict(DATA_AXES, chain=ChainAxis()):
        sweep = Sweep({"geometry": "necklace", "chain": files}, units=units)
        assert_allclose(run_sweep(sweep, tmp_path / "s.zarr").gmfpt.sel(chain=["a", "b"]), [3, 12])
        files[1].write_text("2 5")
        with pytest.raises(InputError, match="different sweep"):
            run_sweep(
                Sweep({"geometry": "necklace", "chain": files}, units=units), tmp_path / "s.zarr"
            )
        for file in files:
            file.unlink()
        said = escape(
            "run", tmp_path / "s.zarr", "-o", tmp_path / "t.zarr", "--reuse", tmp_path / "s.zarr"
        )
        assert "0 computed, 2 reused" in said


def test_another_kind_of_measurement_gets_estimates_and_intervals():
    t, sigma = np.geomspace(0.1, 5, 12), 0.01
    curve = solve(Disk(0.4)).survival(t)
    model = ForwardModel(Sweep({"geometry": "disk", "eps": [0.1, 1]}), ["eps"], ["survival"])

    class LeastSquares:
        bounds, size, is_noisy = model.bounds, t.size, False

        def scatter(self, best, other):
            return None

        def __call__(self, candidates):
            times = Interpolant(np.zeros(t.size, int), t, exactly=True)
            values = model.solved(candidates, "survival", times, 1e-8)[0, :, 0]
            return -np.sum(((values - curve) / sigma) ** 2, axis=1) / 2

    estimate, warnings = compare({"": LeastSquares()}, (), InProcess(), None).estimates[0, "eps"]
    slope = (solve(Disk(0.401)).survival(t) - solve(Disk(0.399)).survival(t)) / 0.002
    assert estimate["value"] == pytest.approx(0.4, rel=1e-4) and not warnings
    width = 2 * 1.96 * sigma / np.linalg.norm(slope)
    assert estimate["high"] - estimate["low"] == pytest.approx(width, rel=0.01)
