"""The 3D mesh on a lumpy nucleus; and against Smoldyn's particles in a ball."""

import subprocess
import sys
import tempfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
from measure import timed, watch
from quantities import Row

from escape_core import Ball, Body, Spheroid, solve
from sweeps.reading.bodies.files import read_bodies
from workflows.files.bundled import FOLDER

NUCLEUS = f"""
import numpy as np
from escape_core import Body, solve
from sweeps.reading.bodies.files import read_bodies
form = read_bodies({str(FOLDER / "synthetic-nuclei.tif")!r}).by_name["3"]
"""


def _process(code):
    used = watch([sys.executable, "-c", NUCLEUS + code])
    return f"{used.seconds:.1f} s, {used.largest_process / 1e9:.2f} GB"


def _smoldyn(ball, step, count=10_000):
    """The mean time. Each pore is an absorbing disk across the base of its cap."""
    disks = [
        f"panel disk {' '.join(map(str, [*np.cos(ball.eps) * c, np.sin(ball.eps), *-c]))} 10"
        for c in ball.caps().centres
    ]
    every = round(0.005 / (dt := step**2 / 2))
    lines = [
        *(
            "dim 3",
            *(f"boundaries {axis} -1.1 1.1" for axis in "xyz"),
            "random_seed 1",
            "boxsize 0.1",
        ),
        *("species a", "difc a 1", "time_start 0", "time_stop 3", f"time_step {dt}"),
        *(
            "start_surface wall",
            "action all both reflect",
            "panel sph 0 0 0 1 10 10",
            "end_surface",
        ),
        *("start_surface pores", "action all both absorb", *disks, "end_surface"),
        *("start_compartment inside", "surface wall", "point 0 0 0", "end_compartment"),
        *(
            f"compartment_mol {count} a inside",
            "output_files left.txt",
            f"cmd n {every} molcount left.txt",
        ),
        "end_file",
    ]
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "model.txt").write_text("\n".join(lines) + "\n")
        command = [sys.executable, "-m", "smoldyn", "model.txt", "-w", "-q"]
        subprocess.run(
            command, cwd=folder, check=True, capture_output=True, stdin=subprocess.DEVNULL
        )
        t, left = np.loadtxt(Path(folder, "left.txt")).T
    return np.trapezoid(left, t) / count


def against_smoldyn() -> Iterator[Row]:
    """10,000 particles give a noise of 1 %. Steps of 1/30 of a pore's radius add a bias."""
    ball = Ball(0.1, pores=30)
    truth = solve(ball, rtol=1e-6).gmfpt()
    ours, seconds = timed(lambda: solve(Spheroid(0.1, 1, pores=30), rtol=1e-2).gmfpt())
    peer, spent = timed(lambda: _smoldyn(ball, ball.eps / 30))
    errors = ", ".join(f"{abs(each / truth - 1):.0e}" for each in (ours, peer))
    measured = f"**{spent / seconds:.0f}×** ({seconds:.1f} s, {spent:.0f} s)"
    yield "3D mesh: GMFPT in a ball with 30 pores, against Smoldyn", measured, errors


def rows() -> Iterator[Row]:
    solved = "s = solve(Body(0.04, form, (), pores=2000)); mean = s.gmfpt()"
    yield "3D mesh: GMFPT of a nucleus with 2,000 pores, whole process", _process(solved), ""
    curve = solved + "; s.survival(mean * np.geomspace(0.03, 5, 50))"
    yield "The same, with the survival at 50 times", _process(curve), ""
    yield (
        "The same GMFPT with 20,000 pores",
        _process("solve(Body(0.01, form, (), pores=20_000)).gmfpt()"),
        "",
    )
    first = Body(0.04, read_bodies(FOLDER / "synthetic-nuclei.tif").by_name["3"], (), pores=2000)
    solve(first).gmfpt()
    further = ({"eps": 0.03}, {"kappa": 20}, {"eps": 0.02, "seed": 1})
    times = (timed(lambda x=x: solve(replace(first, **x)).gmfpt())[1] for x in further)
    yield "A further width; κ; layout of those 2,000", "; ".join(f"{x:.1f} s" for x in times), ""


if __name__ == "__main__":
    for row in against_smoldyn() if "smoldyn" in sys.argv else rows():
        print(*row, sep=" | ", flush=True)
