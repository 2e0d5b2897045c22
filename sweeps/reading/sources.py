"""Where a table is, and which of its parts are meant."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from sweeps.reading.errors import InputError
from sweeps.reading.names import table


@dataclass(frozen=True)
class TableSource:
    file: Any  # a path or a DataFrame
    sheet: str | None = None
    columns: Mapping[str, str] = field(default_factory=dict)  # headers, by what they stand for


@dataclass(frozen=True)
class InFolder:
    """As a workflow file gives it, with paths relative to that file's folder."""

    given: Any
    folder: Path


def is_frame(given: object) -> bool:
    return hasattr(given, "columns") and hasattr(given, "items")


def file_path(key: str, given: object, folder: Path) -> Path:
    if isinstance(given, os.PathLike):
        return folder / Path(given).expanduser()
    if not isinstance(given, str) or not given.strip():
        raise InputError(
            f'{key} must be a file\'s path, such as "{key}.csv", or a DataFrame, not {given!r:.40}'
        )
    path = folder / Path(given.strip()).expanduser()
    if "\\" in given and not path.exists():  # written on Windows
        return folder / given.strip().replace("\\", "/")
    return path


def table_source(key: str, given: Any, folder: Path = Path()) -> TableSource:
    """From a path, a DataFrame or ``{file, sheet, columns}``."""
    if isinstance(given, TableSource):
        return given
    keys = {"file": given}
    if isinstance(given, Mapping):
        keys = table(key, dict(given), ("file", "sheet", "columns"), ("file",))
    file = keys["file"]
    if not is_frame(file):
        file = file_path(key, file, folder)
    columns = table(f"{key}.columns", keys.get("columns", {}), None)
    for name, header in columns.items():
        if not isinstance(header, str) or not header.strip():
            raise InputError(f"{key}.columns.{name} must be a column's header, in quotes")
    sheet = str(keys["sheet"]) if "sheet" in keys else None
    return TableSource(file, sheet, columns)
