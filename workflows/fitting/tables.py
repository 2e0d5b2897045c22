"""A fit's estimates as a table, with a row for each group and axis."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from sweeps.storage.tidy import write_rows
from sweeps.storage.workbook import write_sheets

_COLUMNS = ("value", "low", "high", "units", "determined")
_CONTRAST = ("kind", "value", "low", "high", "determined")


def _rows(report: dict[str, Any]) -> Iterator[list[Any]]:
    if "groups" not in report:
        yield ["axis", *_COLUMNS]
        for axis, estimate in report["estimates"].items():
            yield [axis, *(estimate[key] for key in _COLUMNS)]
        return
    yield ["group", "axis", *_COLUMNS, *(f"to_first_{key}" for key in _CONTRAST), "p_value"]
    p_value = (report["comparison"] or {}).get("p_value", "")
    for label, group in report["groups"].items():
        for axis, estimate in group["estimates"].items():
            contrast = group["to_first"].get(axis, {})
            own = (estimate[key] for key in _COLUMNS)
            yield [label, axis, *own, *(contrast.get(key, "") for key in _CONTRAST), p_value]


def _of_curves(report: dict[str, Any]) -> Iterator[list[Any]]:
    keys = ("offset", "amplitude", "mobile_fraction", "half_time")
    yield ["group", "curve", *keys]
    for label, group in report.get("groups", {"": report}).items():
        for name, own in group["by_curve"].items():
            yield [label, name, *("" if own[key] is None else own[key] for key in keys)]


def write_estimates(report: dict[str, Any], path: Path) -> None:
    rows = list(_rows(report))
    if path.suffix.lower() == ".csv":
        write_rows(path, rows)
        return
    about = [
        ["read", report["read"]],
        ["low, high", "the 95 % interval, from the profile likelihood"],
        ["log-likelihood", report["log_likelihood"]],
        *(["warning", each] for each in report["warnings"]),
    ]
    sheets = {"estimates": rows, "about": about}
    if "curves" in report:
        about[1][1] = "the 95 % interval, from the spread between the curves if there are several"
        sheets["curves"] = list(_of_curves(report))
    write_sheets(path, sheets)
