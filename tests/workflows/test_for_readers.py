"""Brief tables, and figures and help that a colleague can read."""

import re

import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support import ROOT, escape, loaded

import workflows
from sweeps import InputError, Sweep, Units, run_sweep
from workflows.files.bundled import BY_TASK, recipes

UNITS = Units("0.2 µm", "2 µm²/s")


def caption(figure):
    return figure.get_supxlabel().replace("\xa0", " ").replace("\n", " ")


def legend(figure):
    return [text.get_text().strip() for text in figure.axes[0].get_legend().get_texts()]


def test_a_brief_table_has_the_labels_the_answers_and_the_status(tmp_path):
    cases = {"cell": ["=a", "b", "c"], "radius (µm)": ["5 ± 0.5", "1 ± 0.5", "0.1"]}
    grid = {"geometry": "disk", "width": "3 µm", "kappa": ["1 µm/s", "inf"]}
    units = Units(diffusivity="2 ± 0.2 µm²/s")
    sweep = Sweep(grid, ["gmfpt", "decay_rate"], cases=pd.DataFrame(cases), units=units)
    with pytest.warns(UserWarning, match="no valid problem"):
        data = run_sweep(sweep, tmp_path / "s").load()
    for name in ("brief.csv", "brief.xlsx"):
        escape("export", tmp_path / "s", tmp_path / name, "--brief")
    table = pd.read_csv(tmp_path / "brief.csv")
    answers = [f"gmfpt{end} (s)" for end in ("", "_low", "_high")]
    answers += [f"decay_rate{end} (s^-1)" for end in ("", "_low", "_high")]
    assert [*table] == ["cell", "kappa (µm/s)", *answers, "status", "reason"]
    assert_allclose(table["gmfpt_high (s)"], data.gmfpt_high.values.ravel())
    assert table.cell[0] == "'=a" and table.status.tolist() == 4 * ["ok"] + 2 * ["invalid"]
    assert table.reason[:2].isna().all() and "% of the draws are no valid" in table.reason[2]
    rows = list(openpyxl.load_workbook(tmp_path / "brief.xlsx")["values"].values)
    assert len(rows[0]) == table.shape[1] and rows[1][2] == pytest.approx(table.iloc[0, 2])
    assert ".csv or .xlsx" in escape("export", tmp_path / "s", tmp_path / "a.nc", "--brief", code=2)


def test_a_brief_optimum(tmp_path):
    run_sweep(Sweep({"geometry": "annulus", "eps": [0.1, 0.2], "r_c": [0, 0.9]}), tmp_path / "s")
    escape("optimize", tmp_path / "s", "--over", "r_c", "--workers", 1)
    escape("export", tmp_path / "s", tmp_path / "a.csv", "--brief", "--group", "optimum")
    table = pd.read_csv(tmp_path / "a.csv")
    assert [*table] == ["eps", "gmfpt_opt", "r_c_opt", "gain", "status"]
    assert_allclose(table.gain, loaded(tmp_path / "s", "optimum").gain)


def test_outlines_are_drawn_in_their_unit_and_against_their_area(tmp_path):
    square = np.array([(0, 0), (1, 0), (1, 1), (0, 1)])
    outlines = {f"{'long ' * 60}{n}": 10 * n * square + 15 * n**2 for n in (1, 2, 3)}
    grid = {"geometry": "outline", "outline": outlines, "eps": "all"}
    data = run_sweep(Sweep(grid, units=UNITS, rtol=1e-3), tmp_path / "s").load()
    axes = workflows.plot(tmp_path / "s")["gmfpt"].axes[0]
    assert axes.get_xlabel() == "x (µm)" and axes.dataLim.x1 == pytest.approx(0.2 * 165)
    figure = workflows.plot(tmp_path / "s", x="area")["gmfpt"]
    dots = figure.axes[0].lines[0]
    assert_allclose(dots.get_xydata().T, [[4, 16, 36], data.gmfpt])
    assert dots.get_linestyle() == "None" and "µm²" in figure.axes[0].get_xlabel()
    assert not re.search(r"\bR\b", caption(figure))
    with pytest.raises(InputError, match="add it to the quantities"):
        workflows.plot(tmp_path / "s", x="volume")


def test_a_scatter_has_a_colour_for_each_value_of_another_axis(tmp_path):
    grid = {"geometry": "annulus", "r_c": [0, 0.3, 0.6], "eps": [0.1, 0.2]}
    data = run_sweep(Sweep(grid, ["gmfpt", "decay_rate"]), tmp_path / "s").load()
    figure = workflows.plot(tmp_path / "s", x="decay_rate", y="eps")["gmfpt"]
    assert legend(figure) == ["ε = 0.1", "ε = 0.2"]
    last = data.sel(eps=0.2)
    assert_allclose(figure.axes[0].lines[2].get_xydata().T, [last.decay_rate, last.gmfpt])


def test_many_exits_take_one_phrase(tmp_path):
    grid = {"geometry": "disk", "eps": [0.01, 0.02]}
    for j in range(2, 21):
        grid |= {f"at_{j}": (np.pi + 0.3 * (j - 1)) % (2 * np.pi), f"eps_{j}": j / 1000}
    run_sweep(Sweep(grid, rtol=1e-4), tmp_path / "s")
    text = caption(workflows.plot(tmp_path / "s")["gmfpt"])
    assert "19 further exits of half-width 0.002 to 0.02" in text and len(text) < 150


def test_long_labels_leave_room_and_legends_have_names_and_units(tmp_path):
    long = "A" * 150
    cases = {"cell" + long: [f"{long}{n}{long}" for n in range(4)], "width (nm)": [80, 100] * 2}
    cases["radius (µm)"] = [3, 4, 5, 6]
    sweep = Sweep(
        {"geometry": "disk"}, cases=pd.DataFrame(cases), units=Units(diffusivity="2 µm²/s")
    )
    run_sweep(sweep, tmp_path / "s")
    header = "cell" + long
    for choice in ({}, {"x": header}, {"x": "radius", "y": header}, {"x": "radius", "y": "width"}):
        figure = workflows.plot(tmp_path / "s", **choice)["gmfpt"]
        figure.draw_without_rendering()
        axes = figure.axes[0]
        assert axes.get_position().width > 0.6 and axes.bbox.height > 2.3 * figure.dpi
        assert axes.get_tightbbox().width <= figure.bbox.width
        assert len({x for line in axes.lines for x in line.get_xdata()}) == 4
    assert legend(figure) == ["width = 80 nm", "width = 100 nm"]


def test_cases_of_one_condition_stand_side_by_side_and_a_dropped_caption_is_printed(tmp_path):
    cases = pd.DataFrame({"condition": ["control", "drug", "control"], "eps": [0.1, 0.2, 9]})
    run_sweep(Sweep({"geometry": "disk"}, cases=cases), tmp_path / "s")
    axes = workflows.plot(tmp_path / "s", x="condition")["gmfpt"].axes[0]
    assert [each.get_text() for each in axes.get_xticklabels()] == ["control", "drug"]
    assert_allclose(axes.lines[0].get_xdata(), [-0.15, 1, 0.15])
    assert "1 invalid" in escape("plot", tmp_path / "s", "-o", tmp_path, "--no-caption")


def test_recipes_are_listed_by_task_as_in_the_gallery():
    gallery = (ROOT / "docs" / "gallery.md").read_text(encoding="utf-8").split("\n## ")[1:]
    shown = {part.split("\n")[0]: re.findall(r"<br>`([\w-]+)`", part) for part in gallery}
    assert shown == {task: names.split() for task, names in BY_TASK.items()}
    listed = re.findall(r"^  (\S+)", escape("init", "--list"), re.M)
    assert sorted(listed) == sorted(recipes()) and listed[0] == "compartment"


def test_the_help_puts_the_common_tasks_first():
    text = escape("solve", "--help").partition("Shape and size:")[2]
    flags = ["--geometry", "--width", "--spot-radius", "--quantity", "--rtol", "--lid", "--method"]
    places = [text.index(f"\n  {flag} ") for flag in flags]
    assert places == sorted(places)


def test_the_comparison_can_show_its_effect():
    report = workflows.fit("compare-conditions")
    ratio = report["groups"]["treated"]["to_first"]["width"]
    assert 2 < ratio["low"] < 5 < ratio["high"] and report["comparison"]["p_value"] < 1e-6


def test_labels_that_are_named_like_results_stay_apart_from_them(tmp_path):
    (tmp_path / "cells.csv").write_text("r_c,Area,status\n0,60,alive\n0.5,80,dead\n")
    grid = '[grid]\ngeometry = "annulus"\neps = [0.1, 0.2, 0.3]'
    (tmp_path / "w.toml").write_text(f'quantities = ["gmfpt", "area"]\ncases = "cells.csv"\n{grid}')
    workflows.run(tmp_path / "w.toml", tmp_path / "s")
    for x, expected in (("area", [np.pi, 0.75 * np.pi]), ("Area", [60, 80])):
        figure = workflows.plot(tmp_path / "s", x=x)["gmfpt"]
        assert_allclose(figure.axes[0].lines[0].get_xdata(), expected)
        assert legend(figure) == ["ε = 0.1", "ε = 0.2", "ε = 0.3"]
    escape("export", tmp_path / "s", tmp_path / "a.csv", "--brief")
    table = pd.read_csv(tmp_path / "a.csv")
    assert [*table] == ["Area", "status_label", "eps", "gmfpt", "area", "status"]


@pytest.mark.parametrize(
    ("listed", "answers"),
    [('"gmfpt",  # not the area\n', ["gmfpt"]), ('"gmfpt",  # [s]\n"Area"', ["gmfpt", "area"])],
)
def test_a_brief_table_has_a_size_only_if_it_was_asked_for(tmp_path, listed, answers):
    (tmp_path / "cell.csv").write_text("x,y\n0,0\n1,0\n1,1\n0,1\n")
    grid = '[grid]\ngeometry = "outline"\noutline = "cell.csv"\neps = "all"\n[solver]\nrtol = 1e-3'
    (tmp_path / "w.toml").write_text(f"quantities = [{listed}]\n{grid}")
    workflows.run(tmp_path / "w.toml", tmp_path / "s")
    escape("export", tmp_path / "s", tmp_path / "a.csv", "--brief")
    assert [name for name in pd.read_csv(tmp_path / "a.csv") if name != "outline"] == [
        *answers,
        "status",
    ]
