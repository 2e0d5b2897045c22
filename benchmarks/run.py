"""Measure the product and its peers in one run, and print the table: `make bench`."""

import argparse
import compileall
import os
import platform
import re
import tempfile
from collections.abc import Iterator
from pathlib import Path


def _benchmarks(folder: Path, outlines: Path | None) -> list[tuple[Iterator, tuple[str, ...]]]:
    """Each with the beginnings of those rows that the manual shows."""
    import bodies
    import caps
    import commands
    import engine
    import frap
    import quantities
    import shapes
    import solver
    import waits

    sweeps = ("GMFPT, × 60 μ", "MFPT at", "Survival at 50", "Median", "Fastest", "`mean_variance`")
    jobs = ("Survival", "Mean", "The recipe `best-trap`", "Fitting ε to", "The recipe `optimal")
    return [
        (quantities.against_ngsolve(), sweeps),
        (shapes.within_a_wall(), ("GMFPT, 20 ε × 50 places on a spiky",)),
        (shapes.on_a_mesh(), ("GMFPT, an L", "Survival at 50 times, an L", "GMFPT, a disk")),
        (frap.rows(), ("A spot's recovery", "Fitting D")),
        (waits.rows(folder, outlines=outlines), jobs),
        (bodies.rows(), ("3D mesh: GMFPT of a nucleus",)),
        (commands.whole_runs(folder), ("400 ε",)),
        (commands.a_billion_cells(folder), ("10⁹ points",)),
        *((rows, ()) for rows in (quantities.other_walls(), solver.means(), caps.rows())),
        *((rows, ()) for rows in (solver.distributions(), bodies.against_smoldyn())),
        *((rows(folder), ()) for rows in (engine.mixed_sweep, engine.tables_and_arrays)),
        *((rows(folder), ()) for rows in (commands.from_the_lab, commands.overheads)),
        (engine.cells_on_two_workers(folder, outlines), ()),
    ]


def _measure(folder: Path, outlines: Path | None, only_shown: bool) -> Iterator[str]:
    """Prints every row, and yields those that are shown."""
    for rows, shown in _benchmarks(folder, outlines):
        missing = set(shown)
        while (missing or not only_shown) and (row := next(rows, None)):
            line = f"| {' | '.join((*row, '')[:3])} |"
            print(line, flush=True)
            missing -= {start for start in shown if row[0].startswith(start)}
            if row[0].startswith(shown):
                yield line


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--update", type=Path, help="the page whose table to replace")
    parser.add_argument("--only-shown", action="store_true", help="skip what the page leaves out")
    parser.add_argument("--outlines", type=Path, help="a table of traced cells, for synthetic ones")
    given = parser.parse_args()
    page = given.update
    os.environ["OPENBLAS_NUM_THREADS"] = "1"  # before NumPy loads
    for package in ("escape_core", "sweeps", "workflows"):  # as an install does
        compileall.compile_dir(Path(__file__).parents[1] / package, quiet=1)
    lines = ["| work | measured | worst errors |", "|---|---|---|"]
    with tempfile.TemporaryDirectory() as name:
        lines += _measure(Path(name), given.outlines, given.only_shown)
    info = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", info.read_text() if info.exists() else "")
    machine = f"{model[1] if model else platform.machine()}, {os.cpu_count()} cores"
    lines += ["", f"Machine: {machine}, Python {platform.python_version()}."]
    if page:
        before, _, after = page.read_text(encoding="utf-8").split("<!-- table -->")
        table = "\n".join(["<!-- table -->", "", *lines, "", "<!-- table -->"])
        page.write_text(before + table + after, encoding="utf-8")


if __name__ == "__main__":
    main()
