"""Every finite-element reference value, at the default settings and without a warning."""

import pytest
from support import FEM_CASES, WALL_CASES, case_geometry, expected, wall_geometry

from escape_core import solve, solve_flow


def question(row):
    quantity, start = row["quantity"], (row["r"], row["theta"])
    if quantity.startswith("moment"):
        return "moment", int(quantity[-1]), *start
    if quantity == "laplace_survival":
        return quantity, complex(*row["p"]) if isinstance(row["p"], list) else row["p"], *start
    return quantity, *(row[key] for key in ("exit", "t") if key in row), *start


CASES = [(case_geometry(case), case) for case in FEM_CASES]
CASES += [(wall_geometry(case), case) for case in WALL_CASES]


@pytest.mark.parametrize(("geometry", "case"), CASES, ids=[repr(each)[:90] for each, _ in CASES])
def test_reference_values(geometry, case):
    solution = solve(geometry)
    for row in case["values"]:
        value, scale = expected(row)
        if case["geometry"] == "channel" and case in FEM_CASES:
            found = solve_flow(geometry).velocity(row["r"], row["theta"], row.get("t"))
        elif row["quantity"].startswith("eigenvalue"):
            found = solution.decay_rates(int(row["quantity"][-1]))[-1]
        else:
            name, *arguments = question(row)
            found = getattr(solution, name)(*arguments)
            assert abs(found - value) <= solution.error(name, *arguments) + 2 * row["error"], row
        assert abs(found - value) <= row["error"] + 1e-8 * scale, row
