import re
from dataclasses import replace
from tempfile import TemporaryDirectory

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import OPTIMA, add_search, escape, filled, loaded, log_uniform

import workflows
from escape_core.geometry.parameters import STRONGEST_DRIFT
from sweeps import Sweep, run_sweep
from sweeps.grid.quantities import QUANTITIES
from sweeps.storage.store import Store
from workflows.files.goal import Goal
from workflows.plots.optimum import optimum_figures


def optimum(grid, over, of="gmfpt"):
    with TemporaryDirectory() as folder:
        store = Store.create(f"{folder}/s", Sweep(grid, [of]))
        filled(store)
        add_search(store, Goal((over,), of))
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
        if np.any(abs(batch.sets["eps"] - landmark) < 1e-5):
            raise MemoryError
        return sound.compute(batch, points)

    monkeypatch.setitem(QUANTITIES, "gmfpt", replace(sound, compute=fragile))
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


def test_a_minimum_of_zero_is_the_solvers():
    grid = {"geometry": "annulus", "eps": 0.1, "r_c": [0, 1], "r_frac": 0, "theta": np.pi}
    best = optimum(grid, "r_c", "mfpt")
    assert (best.r_c_opt, best.mfpt_opt, best.gain, best.regime, best.status) == (1, 0, 0, 2, 1)


@pytest.mark.parametrize("low", [1e-12, 1e-4, 3e-4])
def test_thresholds_from_a_small_lower_end(low):
    best = optimum({"geometry": "annulus", "eps": [0.2, 1.4], "r_c": [low, 0.9]}, "r_c")
    miss = np.abs(best.eps_threshold - OPTIMA["annulus_thresholds"][:2])
    assert np.all(miss <= best.eps_threshold_error + 100 * low**2)
    assert best.eps_threshold_error.max() < (1e-5 if low <= 1e-4 else 1e-3)
    assert best.eps_jump.isnull().all()


def test_a_small_lower_end_under_drift():
    grid = {"geometry": "annulus", "eps": [0.2, 1.4], "mu": 1, "r_c": [0.001, 0.9]}
    best = optimum(grid, "r_c")
    last = best.sel(eps=1.4)
    assert (last.r_c_opt, last.regime, last.gain, last.status) == (0.001, 0, 0, 1)
    for name in ("gain_peak_eps", "eps_threshold"):
        assert not np.any((best[name] < 0.2) | (best[name] > 1.4))


def test_a_jump_between_valleys_is_located_printed_and_drawn(tmp_path):
    grid = {"geometry": "annulus", "mu": 2, "r_c": [0, 1]}
    text = '[grid]\ngeometry = "annulus"\nmu = 2\nr_c = [0, 1]\neps = [0.03, 0.06]\n'
    (tmp_path / "w.toml").write_text(f'{text}[optimize]\nover = "r_c"')
    assert "jump at eps = 0.04" in escape(
        "run", tmp_path / "w.toml", "-o", tmp_path / "s", "--workers", 1
    )
    best = loaded(tmp_path / "s", "optimum")
    eps, x = best.eps_jump.item(), [best.jump_from_r_c.item(), best.jump_to_r_c.item()]
    assert 0.040 < eps < 0.048 and x[0] > 0.8 and 0 < x[1] < 0.03
    tie = run_sweep(Sweep(grid | {"eps": eps, "r_c": x})).gmfpt.values
    assert tie[0] == pytest.approx(tie[1], rel=1e-7)
    figure = dict(optimum_figures(loaded(tmp_path / "s"), best, Store.open(tmp_path / "s").sweep))[
        "optimal_r_c"
    ]()
    curve = max(figure.axes[0].lines, key=lambda line: len(line.get_xdata()))
    assert np.nanmax(np.abs(np.diff(curve.get_ydata()))) < 0.1


@pytest.mark.parametrize("seed", range(24))
def test_odd_ranges_and_starts_against_brute_force(seed):
    rng = np.random.default_rng(seed)
    eps, of = log_uniform(rng, 0.02, 3), ("gmfpt", "mfpt")[seed % 2]
    low = rng.choice([0, log_uniform(rng, 1e-7, 0.05), rng.uniform(0, 0.8)])
    high = rng.choice([1, low + (1 - low) * log_uniform(rng, 1e-3, 0.99), log_uniform(rng, 1, 3)])
    grid = {"geometry": "annulus", "eps": eps, "mu": rng.choice([0, rng.uniform(-1.5, 4)])}
    if of == "mfpt":
        theta = np.pi - eps * rng.choice([0, 0.8, 1.2]) * (eps < 2.5)
        grid |= {"r_frac": rng.choice([0, 0.9, 1]), "theta": theta}
    best = optimum(grid | {"r_c": [low, high]}, "r_c", of)
    steps = np.concatenate([np.linspace(0, 1, 60), np.geomspace(1e-5, 0.02, 20)])
    x = np.unique([*np.clip(low + (high - low) * steps, low, high), high, best.r_c_opt])
    brute = run_sweep(Sweep(grid | {"r_c": x}, [of]))
    least, slack = best[f"{of}_opt"].item(), brute[f"{of}_error"] + best[f"{of}_opt_error"]
    assert best.status == 1 and 0 <= best.gain <= 1
    assert (least <= brute[of] + slack).all()
    assert (abs(brute[of] - least) <= slack).sel(r_c=best.r_c_opt.item())


def test_the_summary_has_units_ends_and_the_best_row(tmp_path):
    (tmp_path / "w.toml").write_text(
        '[grid]\ngeometry = "annulus"\neps = 2.5\nr_c = [0, 0.3]\n'
        "mu = { start = 0, stop = 1.9, num = 20 }\n"
        '[units]\nlength = "2 µm"\ndiffusivity = "1 µm²/ms"\n[optimize]\nover = "r_c"',
        encoding="utf-8",
    )
    printed = escape("run", tmp_path / "w.toml", "-o", tmp_path / "s", "--workers", 1)
    least = loaded(tmp_path / "s", "optimum").gmfpt_opt.min().item()
    assert re.search(rf"mu = 1.9: .*{least:.8g} ms, .*upper end of the range, the least", printed)
