import re

import numpy as np
import pandas as pd
import pytest
from PIL import Image
from support import escape, loaded

import workflows
from sweeps import InputError, Sweep, run_sweep
from sweeps.storage.store import Store
from workflows.plots import colours, style
from workflows.plots.optimum import optimum_figures
from workflows.plots.quantities import draw_quantity

TITLE = r"Cost: $5 \frac or $6"


@pytest.mark.parametrize(
    ("quantities", "grid", "part"),
    [
        ("gmfpt", 'geometry = "disk"\neps = 1', "0/1"),
        (
            "gmfpt",
            'geometry = ["disk", "rectangle"]\neps = 1\ndepth = 1\nmethod = ["exact", "matrix"]',
            "0/1",
        ),
        (
            "gmfpt",
            'geometry = "annulus"\neps = { start = 1, stop = 4, num = 12 }\nr_c = { start = 0, stop = 2, num = 12 }',
            "0/2",
        ),
        ("gmfpt", 'geometry = "disk"\neps = [1]', "1/2"),
        (
            "mfpt",
            'geometry = "sector"\nphi = 1\neps = [0.3, 2]\nr = [0, 0.2, 0.5, 1, 2]\ntheta = [0, 1, 2, 0.5, 1.5]',
            "0/1",
        ),
        (
            "density",
            'geometry = "annulus"\neps = [0.3, 1]\nr_c = [0.2, 0.5]\nr = 0.9\ntheta = [0, 3]\nt = [0, 0.01, 0.1, 1]',
            "0/1",
        ),
        ("decay_rate_narrow", 'geometry = "disk"\neps = [1, "pi"]', "0/1"),
    ],
)
def test_any_sweep_is_drawn_with_its_title_as_text(tmp_path, quantities, grid, part):
    (tmp_path / "w.toml").write_text(
        f"title = '{TITLE}'\nquantities = '{quantities}'\n[grid]\n{grid}"
    )
    escape("run", tmp_path / "w.toml", "-o", tmp_path / "s", "--part", part)
    escape("plot", tmp_path / "s", "-o", tmp_path / "f", "--format", "svg")
    assert TITLE in (tmp_path / "f" / f"{quantities}.svg").read_text()


def test_lines_carry_the_stores_values(finished):
    data = loaded(finished)
    with style.styled():
        (axes,) = draw_quantity(data, "gmfpt", Store.open(finished).sweep).axes
    line = next(line for line in axes.lines if line.get_label() == "ε = 0.5")
    assert line.get_xdata().tolist() == data.r_c.values.tolist()
    assert line.get_ydata().tolist() == data.gmfpt.sel(eps=0.5).values.tolist()
    assert "reflecting wall" in axes.get_xlabel()


@pytest.mark.parametrize("mu", ["0", "[0, 1]"])
def test_an_optimum_without_an_eps_axis_is_drawn(tmp_path, mu):
    grid = f'[grid]\ngeometry = "annulus"\neps = 0.1\nr_c = [0, 0.5, 1]\nmu = {mu}\n'
    (tmp_path / "w.toml").write_text(f'{grid}[optimize]\nover = "r_c"')
    assert "r_c = 0.75007" in escape("run", tmp_path / "w.toml", "-o", tmp_path / "s")
    drawn = escape("plot", tmp_path / "s", "-o", tmp_path / "f")
    assert "gmfpt_minima.png" in drawn and "mfpt_map.png" in drawn


@pytest.mark.slow
def test_reproduce(tmp_path):
    escape("reproduce", "-o", tmp_path)
    report = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert len(list((tmp_path / "figures").iterdir())) == report.count("<img") == 13
    assert not re.search(r'(src|href)="(?!data:)', report)
    assert re.search(r"0\.50878</td><td>agrees", report)
    assert re.search(r"1\.12945.*<td>differs", report)


def test_the_small_exit_formula_is_drawn_and_holds_for_small_exits():
    grid = {"geometry": "disk", "eps": 1e-4, "eps_2": 1e-3, "at_2": [0, 1, 2], "exit": 2}
    sweep = Sweep(grid, ["gmfpt", "global_splitting"])
    for name in sweep.quantities:
        exact, formula, _ = draw_quantity(run_sweep(sweep), name, sweep).axes[0].lines
        assert formula.get_ydata() == pytest.approx(exact.get_ydata(), rel=1e-6)


@pytest.mark.parametrize("ending", ["pdf", "svg"])
def test_one_cell_is_a_sketch_with_its_numbers(tmp_path, ending):
    escape("run", "compartment", "-o", tmp_path / "s")
    escape("plot", tmp_path / "s", "-o", tmp_path, "--format", ending)
    drawn = (tmp_path / f"gmfpt.{ending}").read_bytes()
    assert drawn.startswith(b"%PDF") if ending == "pdf" else b"53.4556 s" in drawn


@pytest.mark.parametrize(
    "values",
    [
        np.geomspace(1e-4, 1e4, 999),
        2 + 0.1 / np.linspace(0.02, 1, 999),
        np.append(np.linspace(5, 9, 997), [-6000, 1000]),
    ],
)
def test_the_bulk_of_the_values_takes_much_of_the_colour_scale(values):
    norm = colours.scale_for(values)
    assert np.ptp(norm(np.quantile(values, [0.1, 0.9]))) > 0.4


def test_panels_share_a_colour_scale_unless_it_hides_them():
    ramp = np.linspace(1, 2, 100)
    assert len({id(each) for each in colours.scales_for([ramp, ramp + 0.5])}) == 1
    assert [each.vmin for each in colours.scales_for([ramp, ramp + 50])] == [1, 51]


def test_a_gain_that_peaks_between_the_grids_points_stays_in_its_panel(tmp_path):
    (tmp_path / "w.toml").write_text(
        "quantities = 'gmfpt'\n[grid]\ngeometry = 'annulus'\neps = [0.5, 0.001]\nr_c = [0, 0.5, 1]"
    )
    store = tmp_path / "s"
    escape("run", tmp_path / "w.toml", "-o", store)
    escape("optimize", store, "--over", "r_c", "--workers", 1)
    optimum = loaded(store, "optimum")
    figures = dict(optimum_figures(loaded(store), optimum, Store.open(store).sweep))
    peak = 100 * optimum.gain_peak.max().item()
    assert peak > 150 * optimum.gain.max()
    assert peak < figures["optimal_r_c"]().axes[1].get_ylim()[1] < 1.5 * peak
    assert figures["gmfpt_minima"]().axes[0].lines[0].get_label() == "ε = 0.001"


@pytest.fixture(scope="module")
def searched(tmp_path_factory):
    """Panels of very different ranges, with an optimum and a target."""
    folder = tmp_path_factory.mktemp("searched")
    (folder / "w.toml").write_text(
        'title = "Mine"\n[grid]\ngeometry = "annulus"\nkappa = [3, 30, "inf"]\n'
        'eps = { start = 0.1, stop = 1, num = 10, spacing = "log" }\n'
        "r_c = { start = 0, stop = 0.9, num = 10 }\n"
        '[optimize]\nover = "r_c"\n[find]\nover = "eps"\nequals = 2'
    )
    workflows.run(folder / "w.toml", folder / "s")
    return folder / "s"


def marked(axes, marker):
    (line,) = (line for line in axes.lines if line.get_marker() == marker)
    return line.get_xydata()


def test_each_heat_map_has_labelled_contours_and_its_optimum(searched):
    *panels, bar = workflows.plot(searched)["gmfpt"].axes
    optimum = loaded(searched, "optimum")
    assert "(R²/D)" in bar.get_ylabel() and len(panels) == 3
    for axes, kappa in zip(panels, optimum.kappa, strict=True):
        values = loaded(searched).gmfpt.sel(kappa=kappa)
        numbers = {float(text.get_text()) for text in axes.texts}
        assert len(numbers) > 1 and values.min() < min(numbers) < max(numbers) < values.max()
        assert marked(axes, "o")[:, 1].tolist() == optimum.r_c_opt.sel(kappa=kappa).values.tolist()


def test_chosen_lines_show_the_target_and_where_they_meet_it(searched):
    figure = workflows.plot(searched, x="eps", y="kappa", at={"Rc": 0.5})["gmfpt"]
    (axes,) = figure.axes
    data = loaded(searched).gmfpt.sel(r_c=0.5, kappa=30)
    line = next(line for line in axes.lines if line.get_label() == "κ = 30")
    assert line.get_ydata().tolist() == data.values.tolist()
    assert [2, 2] in [list(line.get_ydata()) for line in axes.lines]
    roots = loaded(searched, "found").eps_found.sel(r_c=0.5)
    np.testing.assert_array_equal(marked(axes, "D")[:, 0], roots)


def test_the_optimums_curve_reaches_its_end_at_each_threshold(searched):
    upper, lower = workflows.plot(searched)["optimal_r_c"].axes
    curve = next(line for line in upper.lines if line.get_label() == "κ = ∞").get_xydata()
    threshold = loaded(searched, "optimum").eps_c.sel(kappa=np.inf).item()
    assert threshold == pytest.approx(0.508775, abs=1e-5) and [threshold, 0] in curve.tolist()
    widths = [line.get_linewidth() for line in upper.lines if line.get_label().startswith("κ")]
    assert widths == sorted(set(widths), reverse=True) and lower.get_ylim()[0] < 0


def test_a_figure_for_a_journal(searched, tmp_path):
    options = ("--size", "8.5cm x 60mm", "--dpi", 254, "--no-title", "--no-caption")
    choice = ("--x", "r_c", "--y", "eps", "--at", "kappa=inf")
    formats = ("--format", "png", "--format", "svg")
    said = escape("plot", searched, "-o", tmp_path, *options, *choice, *formats)
    assert "gmfpt does not fit" not in said
    assert Image.open(tmp_path / "gmfpt.png").size == pytest.approx((850, 600), abs=1)
    drawn = (tmp_path / "gmfpt.svg").read_text()
    assert "Mine" not in drawn and "annulus" not in drawn and "reflecting wall" in drawn
    assert "gmfpt does not fit" in escape("plot", searched, "-o", tmp_path, "--size", "40mm")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"x": "epss"}, "did you mean 'eps'"),
        ({"x": "eps", "at": {"eps": 0.1}}, "twice"),
        ({"at": {"r_c": 0.52}}, "nearest is 0.5"),
        ({"at": {"r_c": "1 µm"}}, "cannot be converted"),
        ({"at": {"kappa": 1e9}}, "no kappa"),
        ({"size": "85x60"}, "inches"),
        ({"size": (3, 2, 1)}, "size cannot be"),
        ({"size": 40, "dpi": 2400}, "pixels"),
        ({"dpi": 0}, "dpi"),
    ],
)
def test_a_bad_choice_is_refused(searched, options, message):
    with pytest.raises(InputError, match=message):
        workflows.plot(searched, **options)


def test_cases_are_drawn_against_one_column_and_coloured_by_another(tmp_path):
    cases = pd.DataFrame({"Group": ["_a", "$b", "_a"], "Size (px)": [5, 6, 7], "eps": [1, 2, 3]})
    data = run_sweep(Sweep({"geometry": "disk"}, cases=cases), tmp_path / "s")
    (axes,) = workflows.plot(tmp_path / "s", x="Size (px)", y="group")["gmfpt"].axes
    assert [text.get_text().strip() for text in axes.get_legend().texts] == [
        "Group = _a",
        r"Group = \$b",
    ]
    assert axes.lines[0].get_xydata().tolist() == [[5, data.gmfpt[0]], [7, data.gmfpt[2]]]


def test_cases_of_several_geometries_are_described_apart_and_drawn(tmp_path):
    (tmp_path / "c.csv").write_text("geometry,eps\nsphere,0.1\ncircle,0.2\nblob,0.3\n")
    grid = "[grid]\nkappa = [1, 10, 100, 1000]"
    (tmp_path / "w.toml").write_text(f'cases = "c.csv"\n{grid}')
    said = escape("run", tmp_path / "w.toml", "-o", tmp_path / "s")
    assert "3D ball: radius 1; exit 0.2 wide" in said and "2D disk: radius 1; exit 0.4 wide" in said
    assert "3D ball or 2D disk" in workflows.plot(tmp_path / "s", x="eps")["gmfpt"].get_supxlabel()
    escape("plot", tmp_path / "s", "-o", tmp_path / "f", "--at", "case=2")


def test_an_infinite_gain_is_drawn(tmp_path):
    grid = 'geometry = "annulus"\neps = [0.3, 1]\nr_c = 0.4\nkappa_far = "inf"\nr = [0.4, 1]'
    goal = '[optimize]\nover = "r"\ngoal = "max"'
    (tmp_path / "w.toml").write_text(f'quantities = "mfpt"\n[grid]\n{grid}\ntheta = 3\n{goal}')
    workflows.run(tmp_path / "w.toml", tmp_path / "s")
    assert np.isinf(loaded(tmp_path / "s", "optimum").gain).all()
    assert "optimal_r" in workflows.plot(tmp_path / "s")


def test_a_case_goes_by_its_first_label(tmp_path):
    cases = pd.DataFrame({"name": ["A", "B"], "group": "same", "eps": [1, 2]})
    run_sweep(Sweep({"geometry": "disk"}, cases=cases), tmp_path / "s")
    (axes,) = workflows.plot(tmp_path / "s")["gmfpt"].axes
    assert [label.get_text() for label in axes.get_xticklabels()] == ["A", "B"]
