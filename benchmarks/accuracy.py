"""How often the default tolerance is met over the stated range: the table in docs/method.md."""

import sys
from pathlib import Path

import numpy as np

from escape_core import solve

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from support import random_geometry

TIMES = np.array([1e-4, 1e-2, 1, 100])[:, None, None]
QUESTIONS = {
    "GMFPT": (2000, lambda cell, _: cell.gmfpt()),
    "MFPT": (300, lambda cell, starts: cell.mfpt(*starts)),
    "fourth moment": (60, lambda cell, starts: cell.moment(4, *starts)),
    "first three decay rates": (100, lambda cell, _: cell.decay_rates(3)),
    "survival, t from 1e-4 to 100": (30, lambda cell, starts: cell.survival(TIMES, *starts)),
    "density, t from 1e-4 to 100": (30, lambda cell, starts: cell.density(TIMES, *starts)),
}


def main() -> None:
    print("| quantity | problems | values | flagged | understated |\n|---|---|---|---|---|")
    for name, (problems, ask) in QUESTIONS.items():
        rng, counts = np.random.default_rng(2024), np.zeros(3, int)
        for _ in range(problems):
            geometry = random_geometry(rng)
            given = vars(geometry)
            far, wall, phi = given.get("r_c", 0), given.get("depth", 1), given.get("phi", np.pi)
            r = wall + (far - wall) * np.array([[0], [0.01], [0.5], [1]])
            starts = r, np.array([0, rng.uniform(0, phi), phi - geometry.eps, phi])
            found, tight = (ask(solve(geometry, rtol=x)._estimator, starts) for x in (1e-8, 1e-10))
            apart = np.abs(found.value - tight.value) > found.error + tight.error
            counts += found.value.size, np.sum(~found.converged), np.sum(found.converged & apart)
        print(f"| {name} | {problems:,} | {' | '.join(f'{n:,}' for n in counts)} |", flush=True)


if __name__ == "__main__":
    main()
