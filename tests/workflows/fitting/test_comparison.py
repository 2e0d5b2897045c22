"""Fits of several conditions, of filmed times, and of rows with their own cells."""

import json

import numpy as np
import openpyxl
import pandas as pd
import pytest
from distributed import Client
from numpy.testing import assert_allclose
from scipy import optimize, stats
from support import escape

import workflows
from escape_core import Ball, Disk, solve
from sweeps import InputError
from workflows.fitting.exit_times.survival_curves import KaplanMeier
from workflows.fitting.exit_times.table import MeasuredTimes

# So narrow that the times are exponential to 1e-4, with the mean UNIT / diffusivity.
NARROW = '[units]\nlength = "1 µm"\ndiffusivity = ["10 µm²/s", "1e6 µm²/s"]\n'
NARROW += '[grid]\ngeometry = "ball"\neps = 1e-4\n[fit]\nfree = "diffusivity"\n'
UNIT = solve(Ball(1e-4)).gmfpt()
WIDE = '[grid]\ngeometry = "disk"\neps = [0.01, 3]\n[fit]\nfree = "eps"\n'


def fitted(folder, head, columns, extra="", **options):
    pd.DataFrame(columns).to_csv(folder / "t.csv", index=False)
    (folder / "w.toml").write_text(f'{head}times = "t.csv"\n{extra}\n', encoding="utf-8")
    return workflows.fit(folder / "w.toml", **options)


def drawn(eps, count, seed):
    return solve(Disk(eps), rtol=1e-6).sample(count, rng=seed)


def test_frames_and_censoring_against_scipy(tmp_path):
    times = np.ceil(np.random.default_rng(0).exponential(2, 400) / 0.5) * 0.5
    censored = times > 4
    columns = {"time (s)": np.minimum(times, 4), "censored": censored}
    report = fitted(tmp_path, NARROW, columns, 'frame = "500 ms"')
    exits = times[~censored]
    data = stats.CensoredData(right=[4] * censored.sum(), interval=np.c_[exits - 0.5, exits])
    mean = stats.expon.fit(data, floc=0)[1]
    assert report["estimates"]["diffusivity"]["value"] == pytest.approx(UNIT / mean, rel=1e-3)
    law = stats.expon(scale=mean)
    expected = np.log(law.sf(exits - 0.5) - law.sf(exits)).sum() + censored.sum() * law.logsf(4)
    assert report["log_likelihood"] == pytest.approx(expected, abs=0.02)
    assert report["goodness_of_fit"]["p_value"] > 0.01 and not report["warnings"]


def test_groups_and_late_entry_against_the_exponentials_closed_forms(tmp_path):
    rng = np.random.default_rng(1)
    entry = rng.uniform(0, 3, 500)
    label = np.repeat(["wild type", "=mutant"], 250)
    spans = rng.exponential(np.repeat([2, 1.5], 250))
    columns = {"time (s)": entry + spans, "entry (ms)": 1e3 * entry, "Strain": label}
    report = fitted(tmp_path, NARROW, columns, 'by = "strain"', table=tmp_path / "e.csv")
    first, second = spans.reshape(2, -1).mean(axis=1)
    for name, mean in (("wild type", first), ("=mutant", second)):
        value = report["groups"][name]["estimates"]["diffusivity"]["value"]
        assert value == pytest.approx(UNIT / mean, rel=1e-3)

    def drop(ratio):
        return 500 * np.log((first + ratio * second) / 2) - 250 * np.log(ratio * first * second)

    test = report["comparison"]
    assert test["statistic"] == pytest.approx(2 * drop(1), abs=0.02)
    assert test["p_value"] == pytest.approx(stats.chi2.sf(2 * drop(1), 1), rel=0.02)
    ends = [optimize.brentq(lambda x: drop(x) - 1.9207, first / second, end) for end in (0.1, 9)]
    ratio = report["groups"]["=mutant"]["to_first"]["diffusivity"]
    assert_allclose(
        [ratio["low"], ratio["value"], ratio["high"]], [ends[0], first / second, ends[1]], 1e-3
    )
    table = pd.read_csv(tmp_path / "e.csv")
    assert table.group.tolist() == ["wild type", "'=mutant"]
    assert table.to_first_low[1] == pytest.approx(ratio["low"])


def test_counts_are_repeated_rows_and_zero_is_the_first_frame(tmp_path):
    times = np.ceil(drawn(0.5, 300, 2) / 0.25) * 0.25
    distinct, counts = np.unique(times, return_counts=True)
    plain = fitted(tmp_path, WIDE, {"time": times}, "frame = 0.25")
    columns = {"time": [0, *distinct[1:], 99], "count": [*counts, 0]}
    binned = fitted(tmp_path, WIDE, columns, "frame = 0.25")
    assert binned["times"] == 300 and "first frame" in binned["warnings"][0]
    assert binned["estimates"]["eps"] == pytest.approx(plain["estimates"]["eps"])
    assert binned["goodness_of_fit"] == pytest.approx(plain["goodness_of_fit"])


@pytest.mark.parametrize("length", ['length = "5 µm"\n', ""])
def test_each_time_has_its_own_radius(tmp_path, length):
    radii = np.repeat([2.0, 3.5, 6.0], 60)
    times = np.concatenate([r * r / 2 * drawn(1 / r, 60, 3 + i) for i, r in enumerate(radii[::60])])
    head = f'[units]\n{length}diffusivity = "2 µm²/s"\n[grid]\ngeometry = "disk"\n'
    head += 'width = ["0.1 µm", "50 µm"]\n[fit]\nfree = "width"\n'
    report = fitted(
        tmp_path, head, {"radius (nm)": 1e3 * radii, "time (s)": times}, figure=tmp_path / "f.png"
    )
    width = report["estimates"]["width"]
    assert width["low"] < 2 < width["high"]
    direct = sum(
        np.log(
            solve(Disk(width["value"] / 2 / r)).density(times[radii == r] * 2 / r**2) * 2 / r**2
        ).sum()
        for r in radii[::60]
    )
    assert report["log_likelihood"] == pytest.approx(direct, abs=1e-3)
    assert bool(report["warnings"]) == bool(length)


@pytest.mark.slow
def test_a_shared_axis_on_a_cluster(tmp_path):
    head = '[units]\nlength = "1 µm"\ndiffusivity = ["0.1 µm²/s", "10 µm²/s"]\n[grid]\n'
    head += 'geometry = "disk"\neps = [0.05, 3]\n[fit]\nfree = ["eps", "diffusivity"]\n'
    times = np.ceil(np.append(drawn(0.6, 1500, 4), drawn(1.5, 1500, 5)) / 0.02) * 0.02
    columns = {"time": times, "dose": np.repeat([0, 10], 1500)}
    extra = 'by = "dose"\nshared = ["diffusivity"]\nframe = 0.02'
    options = {
        "processes": False,
        "protocol": "tcp",
        "n_workers": 1,
        "host": "127.0.0.1",
        "dashboard_address": None,
    }
    with Client(**options) as client:
        report = fitted(tmp_path, head, columns, extra, client=client, table=tmp_path / "e.xlsx")
    first, second = (report["groups"][label]["estimates"] for label in ("0", "10"))
    assert first["diffusivity"] == second["diffusivity"]
    for estimate, truth in ((first["eps"], 0.6), (second["eps"], 1.5), (first["diffusivity"], 1)):
        assert estimate["determined"] and estimate["low"] < truth < estimate["high"]
    ratio = report["groups"]["10"]["to_first"]["eps"]
    assert ratio["low"] < 2.5 < ratio["high"]
    assert report["comparison"]["degrees_of_freedom"] == 1
    assert openpyxl.load_workbook(tmp_path / "e.xlsx")["estimates"]["A2"].value == "0"


def test_a_text_column_suggests_by(tmp_path):
    columns = {"time": drawn(0.5, 40, 6), "condition": ["control", "drug"] * 20}
    assert 'by = "condition"' in " ".join(fitted(tmp_path, WIDE, columns)["warnings"])


@pytest.mark.parametrize(
    ("columns", "extra", "cause"),
    [
        ({"g": ["a", "a", "a", "b"]}, 'by = "g"', "group 'b'"),
        ({"g": ["a", "a", "a", ""]}, 'by = "g"', "needs its group"),
        ({}, 'by = "g"', "no column 'g'"),
        ({}, 'shared = "eps"', "needs groups"),
        ({"g": ["a"] * 4}, 'by = "g"\nshared = "eps"', "cannot differ"),
        ({"entry": [0, 2, 0, 0]}, "", "before the row's time"),
        ({"count": [1, 0.5, 1, 1]}, "", "whole"),
        ({"mu": [1, None, 1, 1]}, "", "row 3"),
        ({}, 'frame = "2 s"', "has a unit"),
        ({}, "frame = 0", "positive"),
    ],
)
def test_refusals(tmp_path, columns, extra, cause):
    with pytest.raises(InputError, match=cause):
        fitted(tmp_path, WIDE, {"time": [1, 2, 3, 4]} | columns, extra)


def test_the_datas_curve_and_band_against_scipy():
    rng = np.random.default_rng(7)
    times = np.ceil(rng.exponential(20, 80))
    censored = rng.random(80) < 0.3
    ours = KaplanMeier.of(MeasuredTimes(times, censored, 0 * times, 1 + 0 * times, times, times))
    theirs = stats.ecdf(stats.CensoredData.right_censored(times, censored)).sf
    assert_allclose(ours.survival, theirs.probabilities, atol=1e-12)
    with np.errstate(all="ignore"), pytest.warns(RuntimeWarning):
        band = theirs.confidence_interval(method="log-log")
    assert_allclose(ours.low[:-1], band.low.probabilities[:-1], atol=1e-12)


def test_a_sample_is_seeded_filmed_and_fitted(tmp_path):
    escape("init", "compare-conditions", "-o", tmp_path / "w.toml")
    flat = (tmp_path / "w.toml").read_text("utf-8").replace('"2 µm" ', '"5 µm" ')
    (tmp_path / "w.toml").write_text(flat.replace('"sphere"', '"annulus"\nr_c = "3 µm"'), "utf-8")
    times = tmp_path / "synthetic-conditions.csv"
    options = ("--set", "width=100 nm", "--set", "width=3 µm", "-n", 150, "--until", "1 min")
    assert "exists" in escape("sample", tmp_path / "w.toml", "-o", times, code=2)
    times.unlink()
    for path in (times, tmp_path / "again.csv"):
        escape("sample", tmp_path / "w.toml", "-o", path, *options)
    assert times.read_bytes() == (tmp_path / "again.csv").read_bytes()
    table = pd.read_csv(times)
    assert (table["time (s)"] % 2 == 0).all() and (
        table["time (s)"][table.censored == 1] == 60
    ).all()
    # The mean is 53.456 s, and the median 35.859 s.
    assert np.mean(table["time (s)"][:150] <= 36) == pytest.approx(0.5, abs=0.1)
    report = json.loads(escape("fit", tmp_path / "w.toml", "--json", "-o", tmp_path / "f.pdf"))
    width = report["groups"]["width = 3000 nm"]["estimates"]["width"]
    assert width["low"] < 3000 < width["high"] and report["comparison"]["p_value"] < 1e-6
    assert "unit like nm" in escape(
        "sample", "fit-pore", "--set", "width=3", "-o", tmp_path / "x.csv", code=2
    )


@pytest.mark.slow
def test_intervals_cover_and_the_test_keeps_its_level(tmp_path):
    """Two groups that are alike, in frames of a sixth of the mean, and partly censored."""
    times = np.ceil(drawn(0.5, (200, 300), 8) / 0.25) * 0.25
    reports = []
    for row in times:
        columns = {"time": np.minimum(row, 3), "censored": row > 3, "g": np.repeat(["a", "b"], 150)}
        reports.append(fitted(tmp_path, WIDE, columns, 'by = "g"\nframe = 0.25'))
    groups = [group for report in reports for group in report["groups"].values()]
    covered = np.mean(
        [x["estimates"]["eps"]["low"] < 0.5 < x["estimates"]["eps"]["high"] for x in groups]
    )
    ratios = [group["to_first"]["eps"] for group in groups[1::2]]
    ratio_covered = np.mean([each["low"] < 1 < each["high"] for each in ratios])
    rejected = np.mean([report["comparison"]["p_value"] < 0.05 for report in reports])
    misfits = np.mean([group["goodness_of_fit"]["p_value"] < 0.05 for group in groups])
    print(f"covered {covered}, {ratio_covered}; rejected {rejected}; misfits {misfits}")
    assert 0.92 <= covered <= 0.98 and 0.91 <= ratio_covered <= 0.99
    assert 0.015 <= rejected <= 0.09 and misfits <= 0.09
