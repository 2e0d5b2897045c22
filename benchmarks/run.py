"""Measure the product and its peers in one run, and print the table: `make bench`."""

import argparse
import compileall
import os
import platform
import re
import tempfile
from itertools import chain
from pathlib import Path


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--update", type=Path, help="the page whose table to replace")
    page = parser.parse_args().update
    os.environ["OPENBLAS_NUM_THREADS"] = "1"  # before NumPy loads
    for package in ("escape_core", "sweeps", "workflows"):  # as an install does
        compileall.compile_dir(Path(__file__).parents[1] / package, quiet=1)
    import bodies
    import caps
    import commands
    import engine
    import frap
    import quantities
    import shapes
    import solver

    lines = ["| work | measured | worst errors |", "|---|---|---|"]
    with tempfile.TemporaryDirectory() as name:
        whole = (
            commands.whole_runs,
            commands.a_billion_cells,
            engine.mixed_sweep,
            engine.cells_on_two_workers,
            engine.tables_and_arrays,
            commands.from_the_lab,
            commands.searches,
            commands.overheads,
        )
        alone = (
            quantities.against_ngsolve,
            quantities.other_walls,
            solver.means,
            solver.distributions,
            shapes.within_a_wall,
            shapes.on_a_mesh,
            frap.rows,
            caps.rows,
            bodies.rows,
            bodies.against_smoldyn,
        )
        for row in chain(*(f() for f in alone), *(f(Path(name)) for f in whole)):
            lines.append(f"| {' | '.join((*row, '')[:3])} |")
            print(lines[-1], flush=True)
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
