"""Workflow files as people save and type them."""

import math
import re

import pytest
from support import escape

from sweeps import InputError
from sweeps.reading.expressions import number
from sweeps.reading.ranges import Range
from workflows.files import bundled
from workflows.files.workflow import load, parse

CLEAN = """\
title = "Café, 2 µm"
quantities = ["gmfpt"]

[grid]
geometry = "annulus"   # a comment
eps = [0.5, "pi/24"]
r_c = { start = 0, stop = 1, num = 11 }
mu = -1
"""


@pytest.mark.parametrize(
    "data",
    [
        *(
            CLEAN.encode(name)
            for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-16-le", "cp1252")
        ),
        CLEAN.replace("mu =", "µ =").encode("cp1252"),
        CLEAN.encode() + b"# caf\xe9\n",
        *(
            CLEAN.replace(old, new).encode()
            for old, new in [
                ("\n", "\r\n"),
                ("\n", "\r"),
                ("\n", " \t\n  "),
                (" = ", "\u00a0= "),
                ("eps =", "Epsilon ="),
                ("eps =", "ε ="),
                ("r_c =", "Rc ="),
                ("r_c =", "R_c ="),
                ("mu =", "μ ="),
                ("[grid]", "[GRID]"),
                ("start", "Start"),
                ('"annulus"', '" Annulus"'),
                ('"annulus"', "“annulus”"),
                ('["gmfpt"]', '"GMFPT"'),
                ("0.5", '"0.5"'),
                ("0.5", ".5"),
                ("0.5, ", "0.5,"),
                ("11", '"11"'),
                ("-1", "−1."),
                ("pi/24", "π/24"),
                ("pi/24", "7.5 deg"),
            ]
        ),
    ],
)
def test_variants_are_the_same_sweep(tmp_path, data):
    (tmp_path / "w.toml").write_bytes(data)
    sweep = load(tmp_path / "w.toml").sweep
    assert (sweep.fingerprint, sweep.title) == (parse(CLEAN).sweep.fingerprint, "Café, 2 µm")


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("2pi/3", 2 * math.pi / 3),
        ("2 PI", 2 * math.pi),
        ("15°", math.pi / 12),
        ("180 degrees", math.pi),
        ("-pi/2 rad", -math.pi / 2),
        ("1E-3", 1e-3),
        ("10^-2", 0.01),
        ("10⁻²", 0.01),
        ("½π", math.pi / 2),
        ("1/sqrt(4)", 0.5),
    ],
)
def test_expressions(text, value):
    assert number("x", text) == pytest.approx(value, rel=1e-15)


@pytest.mark.parametrize(
    "text",
    [
        "",
        "abs(-1)",
        "pi.real",
        "9**9**9",
        "1/0",
        "(-1)^0.5",
        "1 2",
        "1/2pi",
        "1½",
        "True",
        "1e999",
        "(" * 500,
    ],
)
def test_what_is_no_plain_number_is_refused(text):
    with pytest.raises(InputError, match="x "):
        number("x", text)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("mu =", "muu =", "did you mean 'mu'"),
        ("title", "titel", "did you mean 'title'"),
        ('"gmfpt"', '"gmfp"', "did you mean 'gmfpt'"),
        ('"annulus"', '"anulus"', "did you mean 'annulus'"),
        ("num", "nun", "did you mean 'num'"),
        ("-1", "0,5", r"line 8.*decimal comma.*0\.5"),
        ("-1", '"0,5"', r"mu.*decimal comma.*0\.5"),
        ("-1", "[1,5, 2,25]", r"line 8.*decimal comma"),
        ("start = 0", "start = 0,1", r"line 7.*decimal comma"),
        ("-1", "pi/4", 'line 8.*"pi/4"'),
        ("-1", "2*pi", r'line 8.*"2\*pi"'),
        ('"pi/24"', "π/24", 'line 6.*"π/24"'),
        ('"annulus"', "annulus", 'line 5.*"annulus"'),
        ("-1", "[]", "mu is empty"),
        ("-1", "[1, 2, 1.0]", "mu has the duplicate"),
        ("mu = -1", "mu = 1\nmu = 2", "line 9.*twice"),
        ("mu = -1", "mu = 1\nμ = 2", "mu is given twice"),
        ("-1", "nan", "mu contains NaN"),
        ("-1", "true", "mu must be a number"),
        ("-1", "[[1]]", "flat list"),
        ("num = 11", 'num = 11, spacing = "log"', "r_c: a log range"),
        ("num = 11", "num = 1.5", "r_c.num"),
        (", num = 11", "", "needs num"),
        ("stop = 1", "stop = 0", "duplicates"),
        ('"gmfpt"', '"global_survival"', "global_survival needs t"),
        ('"gmfpt"', '"mfpt"', "mfpt needs r"),
        ('"gmfpt"', '"slip_length"', "channel"),
        ('[0.5, "pi/24"]', "[4, 5]", "no valid point.*eps"),
        ('"annulus"', '"sector"', "needs phi"),
        ("[grid]\n", "", r"belongs in the grid"),
        ("mu = -1", '[optimize]\nover = "mu"', "give it a range"),
        ("mu = -1", "[solver]\nrtol = 0", "rtol"),
        ("mu = -1", "[units]\nlength = 2\ndiffusivity = 1", "name both units"),
        ("mu = -1", '[units]\nlength = "2 kg"\ndiffusivity = "1 m^2/s"', "length"),
        ("num = 11", "num = 1e15", "limit"),
        (
            "-1",
            "{ start = 0, stop = 1, num = 5e6 }\nphi = { start = 1, stop = 2, num = 5e6 }",
            "limit",
        ),
    ],
)
def test_a_mistake_is_named_with_its_fix(tmp_path, old, new, message):
    (tmp_path / "w.toml").write_text(CLEAN.replace(old, new), encoding="utf-8")
    output = escape("run", tmp_path / "w.toml", "-o", tmp_path / "out", code=2)
    assert re.search(message, output) and len(output.splitlines()) == 1, output
    assert not (tmp_path / "out").exists()


def test_ranges_hold_typed_decimals():
    def values(text):
        return parse(CLEAN.replace("mu = -1", f"mu = {{ {text} }}")).sweep.grid["mu"].tolist()

    assert values("start = -0.3, stop = 0.7, num = 101") == [
        float(f"{i}e-2") for i in range(-30, 71)
    ]
    assert values('start = 1e-5, stop = 10, num = 7, spacing = "log"') == [
        float(f"1e{i}") for i in range(-5, 2)
    ]


def test_a_billion_cells_are_within_the_limit():
    wide = CLEAN.replace("num = 11", "num = 50000").replace(
        "-1", "{ start = 0, stop = 1, num = 1e4 }"
    )
    assert parse(wide).sweep.cells == 10**9


def test_cluster_settings_stay_out_of_the_store():
    table = '[Cluster]\ntype = "SLURM"\ncores = 2\nmemory = "1GB"\naccount = "secret"\n'
    workflow = parse(f"{CLEAN}{table}[solver]\nrtol = 1e-6\n")
    assert (workflow.cluster.kind, workflow.cluster.options["account"]) == ("slurm", "secret")
    assert workflow.shared_text == f"{CLEAN}[solver]\nrtol = 1e-6\n"


@pytest.mark.parametrize("name", bundled.recipes())
def test_recipes_are_sound(name):
    sweep = load(name).sweep
    assert sweep.title and not sweep.unused_axes()


def test_a_stray_byte_garbles_nothing_else(tmp_path):
    (tmp_path / "w.toml").write_bytes(CLEAN.encode().replace(b", 2", b",\xa02"))
    assert load(tmp_path / "w.toml").sweep.title == "Café,\xa02 µm"


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("Café", "x" * 20_000_000, "limit is 100,000"),
        ("mu =", "a." * 20_000 + "a =", "nested too deeply"),
        ("mu =", '"a".' * 20_000 + "a =", "nested too deeply"),
        (
            "mu = -1",
            "\n".join(
                f"{a} = {{ start = 0, stop = 1, num = 1e7 }}" for a in ("r", "theta", *"tqp")
            ),
            "values in all",
        ),
    ],
    ids=["title", "key", "quoted key", "axes"],
)
def test_outsized_input_is_refused_before_it_is_built(old, new, message, monkeypatch):
    monkeypatch.setattr(Range, "values", None)
    with pytest.raises(InputError, match=message):
        parse(CLEAN.replace(old, new))
