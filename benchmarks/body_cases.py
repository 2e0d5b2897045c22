"""Random problems for the 3D mesh, each with a twin that the caps or the 2D mesh solve."""

import numpy as np
from support import log_uniform

from escape_core import Ball, Ellipsoid, Region, Spheroid, Spot, Trap
from escape_core.geometry.caps import chord

TIMES = np.array([[0.003], [0.03], [0.3], [3]])
AMONG_PORES = {  # how many problems, and the question
    "mean": (48, ("mfpt",)),
    "standard deviation": (6, ("std",)),
    "decay rate": (6, ("decay_rates", 1)),
    "shares": (10, ("splitting", np.array([[1], [2], [4]]))),
    "survival": (6, ("survival", TIMES)),
}
WITH_ONE_EXIT = {
    "mean": (20, ("mfpt",)),
    "survival": (4, ("survival", TIMES)),
    "recovery": (10, ("recovery", TIMES)),
}


def _starts(rng, aspect=1.0):
    """Uniform; or the centre, half way, and close to the wall."""
    if rng.random() < 0.5:
        return {}
    ways = rng.normal(size=(3, 4))
    points = ways / np.linalg.norm(ways, axis=0) * [0, 0.5, 0.9, 0.99] * [[1], [1], [aspect]]
    return dict(zip("xyz", points, strict=True))


def among_pores(rng, number, question):
    """Covers of 0.01 to 20 %."""
    count = round(log_uniform(rng, 9, 1500 if question[0] == "mfpt" else 200))
    eps = 2 * np.sqrt(log_uniform(rng, 1e-4, 0.2 if number % 3 else 2e-3) / count)
    if number % 3 == 1:
        eps = 2 * np.sqrt(rng.uniform(0.03, 0.2) / count)
    kappa = rng.choice([np.inf, log_uniform(rng, 0.1, 30) / eps])
    ball = Ball(eps, pores=count, seed=rng.choice([None, number]), kappa=kappa)
    body = Ellipsoid(chord(eps), 1, 1, centres=ball.caps().centres, kappa=kappa)
    start = {} if question[0] == "decay_rates" else _starts(rng)
    return (body, start), (ball, start)


def with_one_exit(rng, number, question):
    """A spheroid, perhaps with a region or an obstacle."""
    aspect = log_uniform(rng, 0.4, 2.5)
    eps = [log_uniform(rng, 1e-3, 2), np.inf, 0][
        rng.choice(3, p=[0.7, 0.3, 0] if question[0] != "recovery" else [0.2, 0.1, 0.7])
    ]
    kappa = rng.choice([np.inf, log_uniform(rng, 0.1, 300)])
    size, place = rng.uniform(0.15, 0.45) * min(aspect, 1), rng.uniform(-0.4, 0.4) * aspect
    medium = {
        name: log_uniform(rng, 0.03, 30) for name in ("diffusivity", "partition", "permeability")
    }
    ball = {"radius": size, "z": place}
    inside = [{}, {"regions": [Region(**ball, **medium)]}, {"traps": [Trap(**ball, kappa=0)]}]
    options = {"kappa": kappa} | inside[rng.integers(3)]
    twin = Spheroid(eps, aspect, **options)
    body = Ellipsoid(twin.solid().radii[0], 1, aspect, **options)
    start = _starts(rng, aspect)
    if question[0] == "recovery":
        profile = rng.choice(["flat", "gaussian"])
        spot = {"radius": rng.uniform(0.2, 0.6), "z": rng.uniform(-0.9, 0.9) * aspect}
        start = {"start": Spot(**spot, profile=profile, column=bool(rng.random() < 0.3))}
    return (body, start), (twin, start)
