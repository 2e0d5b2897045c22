"""A new user's own words are understood, and the answers say what they are."""

import json
import re
import shlex

import pytest
from support import escape

from escape_core import Ball, solve
from sweeps import InputError, Sweep, Units, run_sweep

NUCLEUS = shlex.split('--radius "5 µm" --diffusivity "2 µm²/s" --width "100 nm"')


def test_an_assumed_disk_is_named_with_the_way_to_a_sphere():
    said = escape("solve", *NUCLEUS)
    assert "2D disk is assumed" in said and "--geometry ball" in said
    facts = json.loads(escape("solve", *NUCLEUS, "--json"))
    assert (facts["geometry"], facts["dimension"], facts["geometry_assumed"]) == ("disk", 2, True)


def test_the_mean_time_in_a_sphere():
    said = escape("solve", *NUCLEUS, "--geometry", "Sphere", "--quantity", "mean")
    assert "3D ball: radius 5 µm" in said and "assumed" not in said
    assert f"gmfpt = {12.5 * solve(Ball(0.01)).gmfpt():.9f}"[:-2] in said
    assert "global mean first-passage time" in said


@pytest.mark.parametrize(("geometry", "words"), [("circle", "2D disk"), ("sphere", "3D ball")])
def test_a_run_without_units_says_its_dimension(geometry, words, tmp_path):
    (tmp_path / "w.toml").write_text(f'[grid]\ngeometry = "{geometry}"\neps = [0.1, 0.2]')
    said = escape("run", tmp_path / "w.toml", "-o", tmp_path / "s")
    assert words in said and "Points: 2 ok" in said and "cell" not in said.lower()
    assert words in escape("status", tmp_path / "s")
    assert words in escape("optimize", tmp_path / "s", "--over", "eps")
    assert words in escape("sample", tmp_path / "w.toml", "-o", tmp_path / "times.csv")


def test_mean_follows_the_start():
    grid = {"geometry": "circle", "eps": 0.1}
    assert Sweep(grid, ["mean"]).quantities == ("gmfpt",)
    assert Sweep(grid | {"r": 0, "theta": 0}, ["Mean", "global_mean"]).quantities == (
        "mfpt",
        "gmfpt",
    )


@pytest.mark.filterwarnings("ignore:nothing in this sweep depends")
def test_length_is_labelled_as_what_it_is():
    units = Units(radius="5 µm", diffusivity="2 µm²/s")
    assert units == Units("5 µm", "2 µm²/s")
    grid = {"eps": 0.1, "depth": 1}
    for geometry, label in (("sphere", "radius"), ("rectangle", "unit of length")):
        assert (
            run_sweep(Sweep(grid | {"geometry": geometry}, units=units)).length.long_name == label
        )
    with pytest.raises(InputError, match="only one"):
        Units("5 µm", radius="4 µm")


@pytest.mark.parametrize(
    ("grid", "quantity", "first"),
    [
        ({"raduis": 1}, "gmfpt", "'length'"),
        ({"pore_width": 1}, "gmfpt", "'width'"),
        ({"permeability": 1}, "gmfpt", "'kappa'"),
        ({"geometry": "spere"}, "gmfpt", "'ball'"),
        ({}, "mean_time", "'gmfpt'"),
        ({}, "survivl", "'survival'"),
        ({}, "zzzz", ""),
        ({"zzzz": 1}, "gmfpt", ""),
    ],
)
def test_an_unknown_name_gets_its_nearest_matches(grid, quantity, first):
    with pytest.raises(InputError, match=f"did you mean {first}" if first else "--help") as caught:
        Sweep({"geometry": "disk", "eps": 0.1} | grid, [quantity])
    assert len(str(caught.value)) < 200


def run_table(folder, table, cases='"n.csv"', code=0):
    (folder / "n.csv").write_text(table, encoding="utf-8")
    text = f'cases = {cases}\n[units]\nD = "2 µm²/s"\n[grid]\ngeometry = "sphere"'
    (folder / "w.toml").write_text(text, encoding="utf-8")
    return escape("run", folder / "w.toml", "-o", folder / "s", code=code)


@pytest.mark.parametrize(
    "header",
    [
        "radius (µm),Pore width (nm)",
        "Nuclear radius (µm),width (nm)",
        "Nuclear radius (µm),Pore diameter [nm]",
        "CellRadius_um,PoreSize_nm",
    ],
)
def test_a_missing_axis_names_the_near_column_and_the_advice_works(header, tmp_path):
    table = f"Nucleus,{header}\nA,5,100\n"
    said = run_table(tmp_path, table, code=2)
    columns = re.search(r"columns = (\{.*?\})", said)[1]
    assert all(f'"{each}"' in columns for each in header.split(","))
    assert f"gmfpt = {12.5 * solve(Ball(0.01)).gmfpt():.6f}"[:-1] in run_table(
        tmp_path, table, f'{{file = "n.csv", columns = {columns}}}'
    )


def test_a_diameter_is_never_offered_as_the_radius(tmp_path):
    said = run_table(tmp_path, "Diameter (µm),width (nm)\n10,100\n", code=2)
    assert "'Diameter (µm)' is a diameter" in said and "columns =" not in said
