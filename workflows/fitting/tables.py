"""A fit's estimates as a table, with a row for each group and axis."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from sweeps.storage.tidy import write_rows
from sweeps.storage.workbook import write_sheets

_COLUMNS = ("value", "low", "high", "units", "determined")
_CONTRAST = ("kind", "value", "low", "high", "determined")
_OF_A_GROUP = (
    *(f"mobile_fraction{ending}" for ending in ("", "_low", "_high")),
    *("half_time", "goodness_of_fit_p_value"),
)


def _of_a_group(group: dict[str, Any]) -> list[Any]:
    """Nothing, unless it is a group of curves."""
    if "by_curve" not in group:
        return []
    mobile, goodness = (group[key] or {} for key in ("mobile_fraction", "goodness_of_fit"))
    facts = [
        *map(mobile.get, ("value", "low", "high")),
        group["half_time"],
        goodness.get("p_value"),
    ]
    return ["" if each is None else each for each in facts]


def _rows(report: dict[str, Any]) -> Iterator[list[Any]]:
    more = _OF_A_GROUP if "curves" in report else ()
    if "groups" not in report:
        yield ["axis", *_COLUMNS, *more]
        for axis, estimate in report["estimates"].items():
            yield [axis, *(estimate[key] for key in _COLUMNS), *_of_a_group(report)]
        return
    yield ["group", "axis", *_COLUMNS, *(f"to_first_{key}" for key in _CONTRAST), "p_value", *more]
    p_value = (report["comparison"] or {}).get("p_value", "")
    for label, group in report["groups"].items():
        for axis, estimate in group["estimates"].items():
            contrast = group["to_first"].get(axis, {})
            own = (estimate[key] for key in _COLUMNS)
            compared = (contrast.get(key, "") for key in _CONTRAST)
            yield [label, axis, *own, *compared, p_value, *_of_a_group(group)]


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
