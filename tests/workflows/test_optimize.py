from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import OPTIMA, escape, loaded

import workflows
from escape_core.geometry.polar import STRONGEST_DRIFT
from sweeps import Sweep, run_sweep
from sweeps.execution.run import fill, share
from sweeps.execution.runner import InProcess
from sweeps.grid.quantities import QUANTITIES
from sweeps.storage.store import Store
from workflows.files.goal import Goal
from workflows.optimize.optimum import find_optimum


def optimum(grid, over, of="gmfpt"):
    store = Store.create(None, Sweep(grid, [of]))
    fill(store, InProcess(), share(store))
    store.write_optimum(find_optimum(store, Goal(over, of), InProcess()))
    return store.dataset("optimum").load()


def column(rows, name):
    return [row[name] for row in rows]


def test_reference_optima_from_a_grid_of_two_radii(tmp_path, client):
    rows, peaks = OPTIMA["annulus_optimum"], OPTIMA["annulus_gain_peaks"]
    grid = f'[grid]\ngeometry = "annulus"\neps = {column(rows, "eps")}\nr_c = [1, 0]\n'
    (tmp_path / "w.toml").write_text(f'{grid}[optimize]\nover = "r_c"')
    workflows.run(tmp_path / "w.toml", tmp_path / "s", client)
    best = loaded(tmp_path / "s", "optimum")
    assert (best.status == 1).all() and best.threshold_status == 1
    assert_allclose(best.r_c_opt, column(rows, "r_c_opt"), rtol=0, atol=1e-5)
    assert_allclose(best.gmfpt_opt, column(rows, "gmfpt_opt"), rtol=2e-8)
    assert_allclose(best.gain, column(rows, "gain"), rtol=0, atol=2e-8)
    assert best.regime.values.tolist() == [{0: 0, 1: 2}.get(x, 1) for x in column(rows, "r_c_opt")]
    assert np.all(
        np.abs(best.eps_threshold - OPTIMA["annulus_thresholds"]) <= best.eps_threshold_error
    )
    assert best.eps_threshold_error.max() < 1e-5 and best.eps_c == best.eps_threshold[0]
    assert_allclose(best.gain_peak, column(peaks, "gain"), rtol=0, atol=2e-8)
    assert_allclose(best.gain_peak_eps, column(peaks, "eps"), rtol=0, atol=1e-5)
    assert_allclose(best.gain_peak_r_c, column(peaks, "r_c_opt"), rtol=0, atol=1e-5)
    assert "thresholds in eps: 0.50878, 1.16506, 1.81778" in escape("status", tmp_path / "s")


@pytest.mark.parametrize("row", OPTIMA["disk_drift_optimum"])
@pytest.mark.parametrize("span", [[-1, 20], [-5, 100]])
def test_reference_drift(row, span):
    best = optimum({"geometry": "disk", "eps": row["eps"], "mu": span}, "mu")
    assert best.status == 1 and best.mu_opt == pytest.approx(row["mu_opt"], abs=1e-3)
    assert best.gmfpt_opt == pytest.approx(row["gmfpt_opt"], rel=2e-8)


@pytest.mark.parametrize(
    ("grid", "over", "of", "span"),
    [
        (
            {"geometry": "annulus", "eps": 0.1, "mu": [-3, 0.3, 4], "phi": [1, 3]},
            "r_c",
            "gmfpt",
            (0, 0.99),
        ),
        ({"geometry": "annulus", "eps": 2.5}, "r_c", "gmfpt", (0.5, 3)),
        ({"geometry": "annulus", "eps": 1e-3}, "r_c", "gmfpt", (0, 1)),
        (
            {"geometry": "annulus", "eps": 0.3, "r": [0.4, 1], "theta": [0, 2]},
            "r_c",
            "mfpt",
            (0, 0.95),
        ),
        (
            {"geometry": "rectangle", "eps": 1.0, "method": ["exact", "approximate"]},
            "depth",
            "gmfpt",
            (0.02, 9),
        ),
        (
            {"geometry": "rectangle", "eps": 2, "r_frac": 0.5, "theta": 0},
            "depth",
            "mfpt",
            (0.05, 3),
        ),
        ({"geometry": "disk", "eps": 0.5, "r": 0, "theta": 0}, "mu", "mfpt", (-1, 9)),
    ],
)
def test_against_brute_force(grid, over, of, span):
    best = optimum(grid | {over: span}, over, of)
    x = np.linspace(*span, 201 if span != (0, 1) else 1001)
    fine = run_sweep(Sweep(grid | {over: x}, [of]))[of]
    assert (best.status == 1).all()
    assert (best[f"{of}_opt"] <= fine.min(over) * (1 + 1e-8)).all()
    assert (abs(best[f"{over}_opt"] - fine.idxmin(over)) <= x[1] - x[0]).all()


def test_the_summary_flags_invalid_rows_and_skips_shapes_without_the_axis(tmp_path):
    grid = 'geometry = ["disk", "annulus"]\neps = 1.2\nphi = ["pi/3", "pi"]\nr_c = [0, 1.5]'
    (tmp_path / "w.toml").write_text(f'[grid]\n{grid}\n[optimize]\nover = "r_c"')
    printed = escape("run", tmp_path / "w.toml", "-o", tmp_path / "s", "--workers", 1)
    rows = [line for line in printed.splitlines() if "gain" in line]
    assert [row.split(":")[0].strip() for row in rows] == [
        "geometry = annulus, phi = 1.0472",
        "geometry = annulus, phi = 3.14159",
    ]
    assert rows[0].endswith("(invalid)") and "(" not in rows[1]


@pytest.mark.parametrize("method", ["exact", "approximate"])
def test_a_row_with_no_valid_problem_is_invalid_without_a_warning(method):
    grid = {"geometry": "annulus", "eps": 1.2, "phi": [1, 3], "r_c": [0, 1.5], "method": method}
    best = optimum(grid, "r_c")
    assert best.status.values.tolist() == [2, 1] and np.isnan(best.r_c_opt[0])


@pytest.mark.parametrize(
    ("geometry", "over", "values", "span", "regime", "least"),
    [  # a wall that is all exit: depth² / 3, 1 / (8 + 4 mu), and 0 for the ring
        ("rectangle", "depth", [0, 0.5, 2], [0.5, 2], 0, 0.5**2 / 3),
        (
            "disk",
            "mu",
            [0, 10 * STRONGEST_DRIFT],
            [0, STRONGEST_DRIFT],
            2,
            1 / (8 + 4 * STRONGEST_DRIFT),
        ),
        ("annulus", "r_c", [-1, 1], [0, 1], 2, 0),
    ],
)
def test_the_range_stops_where_the_axis_does(geometry, over, values, span, regime, least):
    best = optimum({"geometry": geometry, "eps": np.pi, over: values}, over)
    assert (best.status, best.regime, best.gain) == (1, regime, 0)
    assert best.attrs["range"] == span and best[f"{over}_opt"] == span[regime // 2]
    assert_allclose(best.gmfpt_opt, least, rtol=1e-8)


def test_a_range_without_a_positive_depth_is_invalid():
    best = optimum({"geometry": ["disk", "rectangle"], "eps": 1, "depth": [-1, 0]}, "depth")
    assert best.status.values.tolist() == [1, 2]


def test_there_may_be_no_threshold():
    best = optimum({"geometry": "annulus", "eps": [0.2, 0.25], "r_c": [0, 1]}, "r_c")
    assert best.eps_c.isnull() and best.gain_peak.isnull().all() and best.threshold_status == 1


@pytest.mark.parametrize(("eps", "landmark"), [([0.4, 0.6], 0.508776), ([0.05, 0.2], 0.122230)])
def test_a_failure_at_a_threshold_or_peak_is_flagged(monkeypatch, eps, landmark):
    sound = QUANTITIES["gmfpt"]

    def fragile(batch, points):
        if np.any(abs(batch.cells["eps"] - landmark) < 1e-5):
            raise MemoryError
        return sound.of_batch(batch, points)

    monkeypatch.setitem(QUANTITIES, "gmfpt", replace(sound, of_batch=fragile))
    best = optimum({"geometry": "annulus", "eps": eps, "r_c": [0, 1]}, "r_c")
    assert (best.status == 1).all() and best.threshold_status == 3


def test_exits_wider_than_the_wall_cast_no_doubt_on_the_thresholds():
    best = optimum({"geometry": "annulus", "eps": [3, 4], "r_c": [0, 1]}, "r_c")
    assert best.status.values.tolist() == [1, 2] and best.threshold_status == 1


def test_a_jump_of_the_minimum_is_a_threshold():
    """With this drift the inner minimum does not merge with r_c = 0: it loses to it."""
    grid = {"geometry": "annulus", "mu": 0.3, "r_c": [0, 1]}
    best = optimum(grid | {"eps": [0.15, 0.3]}, "r_c")
    before, after = (
        optimum(grid | {"eps": float(best.eps_c) + step}, "r_c") for step in (-1e-5, 1e-5)
    )
    assert before.r_c_opt > 0.1 and 0 < before.gain < 1e-4 and after.r_c_opt == 0


def test_a_gradual_change_of_regime_has_a_wide_error():
    best = optimum({"geometry": "annulus", "eps": [0.3, 1.6], "r_c": [0, 0.3], "mu": 1}, "r_c")
    assert best.eps_threshold.notnull().any() and best.eps_threshold_error.max() > 1e-3


def test_no_minimum_is_taken_across_missing_cells(tmp_path):
    grid = '[grid]\ngeometry = "annulus"\neps = [0.2, 0.25]\nr_c = [0, 0.5, 1]\n'
    (tmp_path / "w.toml").write_text(grid)
    escape("run", tmp_path / "w.toml", "-o", tmp_path / "s", "--part", "0/2")
    assert "pending" in escape("optimize", tmp_path / "s", "--over", "Rc", "--workers", 1, code=1)
    best = loaded(tmp_path / "s", "optimum")
    assert best.status.values.tolist() == [1, 0] and best.threshold_status == 0
    assert np.isnan(best.r_c_opt[1]) and best.regime[1] == -1
    escape("run", tmp_path / "w.toml", "-o", tmp_path / "s", "--workers", 1)
    assert (loaded(tmp_path / "s", "optimum").status == 1).all()
