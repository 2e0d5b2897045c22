"""Maximum-likelihood fits to exit times."""

import json

import numpy as np
import pytest
from support import escape

import workflows
from escape_core import Annulus, solve
from escape_core.checks.walkers import times_and_exits
from escape_core.solvers.modes.exit_system import ExitSystem

WIDTHS = '{ start = "10 nm", stop = "20 µm", num = 2 }'
MODEL = Annulus(0.3, 0.6)  # a pore of 3 µm, where the unit of time is 12.5 s


def fit_file(folder, times, *, until=np.inf, width=WIDTHS, diffusivity='"2 µm²/s"', start=""):
    rows = "".join(f"{min(t, until):.9g},{int(t > until)}\n" for t in times)
    (folder / "times.csv").write_text(f"time,censored\n{rows}")
    free = ["width"] + ["diffusivity"] * diffusivity.startswith("[")
    (folder / "fit.toml").write_text(
        f'[units]\nlength = "5 µm"\ndiffusivity = {diffusivity}\n'
        f'[grid]\ngeometry = "annulus"\nr_c = "3 µm"\nwidth = {width}\n{start}\n'
        f'[fit]\ntimes = "times.csv"\nfree = {json.dumps(free)}\n',
        encoding="utf-8",
    )
    return folder / "fit.toml"


def synthetic(count, seed, geometry=MODEL, start=()):
    return 12.5 * solve(geometry, rtol=1e-6).quantile(
        np.random.default_rng(seed).random(count), *start
    )


def covers(estimate, truth):
    return estimate["low"] < truth < estimate["high"]


def test_walkers_give_back_their_pore(tmp_path):
    times = 12.5 * times_and_exits(MODEL, None, 3000, np.random.SeedSequence(0))[0]
    path = fit_file(tmp_path, times, until=40)
    report = json.loads(escape("fit", path, "--json", "-o", tmp_path / "fit.svg"))
    own = report["estimates"]["width"]
    assert covers(own, 3000) and own["high"] < 1.3 * own["low"] and own["units"] == "nm"
    assert report["goodness_of_fit"]["p_value"] > 0.01 and not report["warnings"]
    solution, seen = solve(Annulus(own["value"] / 1e4, 0.6), rtol=1e-6), times[times <= 40]
    exact = np.log(solution.density(seen / 12.5) / 12.5).sum()
    exact += (times.size - seen.size) * np.log(solution.survival(40 / 12.5))
    assert report["log_likelihood"] == pytest.approx(exact, abs=1e-3)
    assert "Kaplan" in (tmp_path / "fit.svg").read_text(encoding="utf-8")


@pytest.mark.slow
def test_a_start_separates_the_pore_from_the_diffusivity(tmp_path):
    times, start = synthetic(2000, 1, start=(0.8, 2.6)), 'r = "4 µm"\ntheta = 2.6'
    path = fit_file(tmp_path, times, diffusivity='["0.2 µm²/s", "20 µm²/s"]', start=start)
    found = workflows.fit(path)["estimates"]
    assert covers(found["width"], 3000) and covers(found["diffusivity"], 2)
    assert found["width"]["determined"] and found["diffusivity"]["determined"]


def test_nearly_exponential_times_do_not(tmp_path):
    times, widths = synthetic(300, 2, Annulus(1e-3, 0.6)), '["0.1 nm", "100 nm"]'
    path = fit_file(tmp_path, times, width=widths, diffusivity='["0.2 µm²/s", "20 µm²/s"]')
    assert "NOT DETERMINED" in escape("fit", path, "-o", tmp_path / "fit.png")


def test_an_estimate_on_its_bound_is_said(tmp_path):
    report = workflows.fit(fit_file(tmp_path, synthetic(500, 3), width='["10 nm", "1000 nm"]'))
    assert not report["estimates"]["width"]["determined"] and report["warnings"]


def test_a_wrong_model_is_exposed(tmp_path):
    report = workflows.fit(fit_file(tmp_path, np.random.default_rng(0).gamma(4, 6, 500)))
    assert report["goodness_of_fit"]["p_value"] < 1e-6 and report["warnings"]


def test_an_instant_exit_counts_and_needs_no_large_basis(tmp_path, monkeypatch):
    times, sizes, solved = synthetic(200, 4), [], ExitSystem.solve
    monkeypatch.setattr(
        ExitSystem, "solve", lambda *given: sizes.append(given[1]) or solved(*given)
    )
    report = workflows.fit(fit_file(tmp_path, [2e-9, *times]), figure=tmp_path / "fit.png")
    assert max(sizes) <= 64 and not report["warnings"]
    eps = report["estimates"]["width"]["value"] / 1e4
    # So early, the exit drains a half-plane, and each of its two edges adds ½.
    instant = (2 * eps / np.sqrt(np.pi * 2e-9 / 12.5) + 1) / (np.pi * (1 - 0.6**2))
    densities = [instant, *solve(Annulus(eps, 0.6), rtol=1e-6).density(times / 12.5)]
    assert report["log_likelihood"] == pytest.approx(
        np.log(np.divide(densities, 12.5)).sum(), abs=2e-3
    )


@pytest.mark.parametrize("row", ["-1,0", "soon,0", "1,maybe"])
def test_a_bad_time_is_named_with_its_row(tmp_path, row):
    path = fit_file(tmp_path, [1, 2])
    (tmp_path / "times.csv").write_text(f"time,censored\n1,0\n{row}\n")
    assert "row 3" in escape("fit", path, code=2)


@pytest.mark.slow
def test_times_in_coarse_frames_are_said_to_bias_the_fit(tmp_path):
    times = synthetic(2000, 5)
    (warning,) = workflows.fit(fit_file(tmp_path, np.ceil(2 * times) / 2))["warnings"]
    exact = workflows.fit(fit_file(tmp_path, times))["estimates"]["width"]
    assert "0.5 s" in warning and covers(exact, float(warning.split()[-2]))
    assert not workflows.fit(fit_file(tmp_path, np.ceil(100 * times) / 100))["warnings"]


def test_the_start_can_be_fitted_and_must_be_whole(tmp_path):
    times, radius = synthetic(1000, 6, start=(0.9, 2)), 'r = "4.5 µm"'
    path = fit_file(tmp_path, times, width='"3 µm"', start=f"{radius}\ntheta = [0, 3]")
    path.write_text(path.read_text("utf-8").replace('["width"]', '["theta"]'), "utf-8")
    assert covers(workflows.fit(path)["estimates"]["theta"], 2)
    assert "theta" in escape("fit", fit_file(tmp_path, times, start=radius), code=2)


def test_a_total_is_not_taken_for_a_time(tmp_path):
    path = fit_file(tmp_path, [1, 2])
    (tmp_path / "times.csv").write_text("track,time\na,1\nb,2\nc,4\nTotal,7\n")
    assert "row 5" in escape("fit", path, code=2)


@pytest.mark.slow
def test_the_intervals_cover_the_truth(tmp_path):
    reports = [
        workflows.fit(fit_file(tmp_path, synthetic(200, seed), until=50)) for seed in range(200)
    ]
    coverage = np.mean([covers(each["estimates"]["width"], 3000) for each in reports])
    rejected = np.mean([each["goodness_of_fit"]["p_value"] < 0.05 for each in reports])
    print(f"coverage {coverage}, rejected {rejected}")
    assert 0.91 <= coverage <= 0.99 and rejected <= 0.1
