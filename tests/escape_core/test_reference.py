"""Every finite-element reference value, at the default settings and without a warning."""

import pytest
from support import FEM_CASES, case_geometry, case_name, expected

from escape_core import solve, solve_flow


def question(row):
    quantity, start = row["quantity"], (row["r"], row["theta"])
    if quantity.startswith("moment"):
        return "moment", int(quantity[-1]), *start
    if quantity == "laplace_survival":
        return quantity, complex(*row["p"]), *start
    return quantity, row["t"], *start


@pytest.mark.parametrize("case", FEM_CASES, ids=case_name)
def test_reference_values(case):
    geometry = case_geometry(case)
    solution = solve(geometry)
    for row in case["values"]:
        value, scale = expected(row)
        if case["geometry"] == "channel":
            found = solve_flow(geometry).velocity(row["r"], row["theta"], row.get("t"))
        elif row["quantity"].startswith("eigenvalue"):
            found = solution.decay_rates(int(row["quantity"][-1]))[-1]
        else:
            name, *arguments = question(row)
            found = getattr(solution, name)(*arguments)
            assert abs(found - value) <= solution.error(name, *arguments) + 2 * row["error"], row
        assert abs(found - value) <= row["error"] + 1e-8 * scale, row
