"""The same curves, however they were saved."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from sweeps import InputError
from workflows.files.workflow import parse
from workflows.fitting.curves.measured import read_curves

T = np.arange(-3, 12) * 0.5
CURVES = np.where(T < 0, 1, 1 - np.outer([0.7, 0.6, 0.5], np.exp(-T / 3)) ** [[1], [2], [0.5]])
CURVES = (100 * CURVES).round(3)
WIDE = pd.DataFrame({"Time (s)": T, **dict(zip("abc", CURVES, strict=True))})
LONG = WIDE.melt("Time (s)", var_name="cell", value_name="intensity")
FILE = """\
[units]
radius = "10 µm"
diffusivity = ["0.1 µm²/s", "10 µm²/s"]
[grid]
geometry = "disk"
eps = 0
spot_radius = "1 µm"
[fit]
free = ["diffusivity"]
"""


def read(folder, table, keys='curves = "c.csv"', **options):
    table.to_csv(folder / "c.csv", index=False, **options)
    table.to_excel(folder / "c.xlsx", index=False)
    workflow = parse(FILE + keys, folder)
    return read_curves(workflow.fit, workflow.sweep)


def multi_measure():
    columns = {" ": np.arange(T.size) + 1}
    for number, curve in enumerate(CURVES, 1):
        columns |= {f"Area{number}": 12.5, f"Mean{number}": curve, f"Max{number}": curve + 9}
    return pd.DataFrame(columns)


RENAMED = LONG.set_axis(["when", "who", "what"], axis=1)
MAPPED = '{ file = "c.csv", columns = { time = "when", curve = "who", signal = "what" } }'


@pytest.mark.parametrize(
    ("table", "options"),
    [
        (WIDE, {}),
        (WIDE, {"sep": ";", "decimal": ",", "encoding": "utf-16"}),
        (WIDE, {"keys": 'curves = "c.xlsx"'}),
        (WIDE.assign(**{"Time (s)": 1000 * T}).rename(columns={"Time (s)": "t [ms]"}), {}),
        (WIDE.assign(**{"Time (s)": T + 7}), {"keys": 'curves = "c.csv"\nbleach = "7 s"'}),
        (WIDE.assign(all=CURVES.mean(axis=0), SEM=0.1 * T), {}),
        (LONG, {}),
        (LONG.sample(frac=1, random_state=0).sort_values("cell"), {}),
        (RENAMED, {"keys": f"curves = {MAPPED}"}),
        (multi_measure(), {"keys": 'curves = "c.csv"\nframe = "0.5 s"', "sep": "\t"}),
    ],
    ids="wide german excel ms late summaries long shuffled mapped imagej".split(),  # noqa: SIM905
)
def test_every_layout_gives_the_same_curves(tmp_path, table, options):
    curves = read(tmp_path, table, **options).curves
    assert_allclose([each.signal for each in curves], CURVES[:, 3:])
    assert_allclose([each.times for each in curves], np.tile(T[3:], (3, 1)))
    assert_allclose([each.before for each in curves], 100)


def test_a_gap_is_a_missing_value(tmp_path):
    table = WIDE.astype(object)
    table.loc[5, "a"], table.loc[6, "b"], table.loc[7, "c"] = "", "#DIV/0!", "NaN"
    curves = read(tmp_path, table).curves
    assert [sorted({*T[3:]} - {*each.times}) for each in curves] == [[1.0], [1.5], [2.0]]


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (WIDE.assign(**{"Time (s)": T + 7}), 'bleach = "7 s"'),
        (multi_measure(), "frame ="),
        (RENAMED.rename(columns={"when": "time"}), "columns ="),
        (LONG.drop(columns="cell"), "twice"),
        (WIDE.assign(a=["oops", *CURVES[0, 1:]]), "'oops' is no number"),
        (WIDE.assign(background=90, reference=50), "swapped"),
        (WIDE[:6], "no curve to fit"),
    ],
)
def test_what_cannot_be_read_names_its_remedy(tmp_path, table, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, table)
