"""Random problems with regions, spots and binding, each with a twin that is solved another way."""

from dataclasses import replace

import numpy as np
from support import log_uniform

from escape_core import Ball, Disk, Ellipse, Outline, Region, Spheroid, Spot

TIMES = np.array([[3e-3], [0.1], [3], [100]])
QUESTIONS = {  # how many problems, and the question
    "mean": (60, ("mfpt",)),
    "standard deviation": (12, ("std",)),
    "decay rate": (12, ("decay_rates", 1)),
    "survival": (24, ("survival", TIMES)),
    "recovery": (60, ("recovery", TIMES)),
    "concentration": (24, ("concentration", TIMES[1:])),
}


def _medium(rng):
    """With contrasts of up to 1,000."""
    diffusivity, partition, permeability = (log_uniform(rng, 1e-3, 1e3) for _ in range(3))
    return {
        "diffusivity": rng.choice([1, diffusivity, diffusivity]),
        "partition": rng.choice([1, partition, partition]),
        "permeability": rng.choice([np.inf, permeability]),
    }


def _rates(rng):
    on, off = (log_uniform(rng, 0.03, 300) for _ in range(2))
    return {"k_on": on, "k_off": off} if rng.random() < 0.5 else {}


def _eps(rng, question):
    may_be_closed = question[0] in ("recovery", "concentration")
    return 0.0 if may_be_closed and rng.random() < 0.6 else log_uniform(rng, 0.01, 2)


def _start(rng, question, spot, points):
    """The arguments that say where the particles begin, and where they are read."""
    start = {"start": [spot, spot, "region", "equilibrium", "uniform"][rng.integers(5)]}
    if question[0] == "decay_rates":
        return {}
    if question[0] == "recovery":
        return {"start": [spot, spot, "region"][rng.integers(3)]}
    if question[0] == "concentration":
        return start | points
    return points if rng.random() < 0.3 else start


def concentric(rng, number, question):
    """For the mesh, and the same for the modes."""
    radii = np.cumprod(rng.uniform(0.2, 0.9, rng.integers(1, 3)))
    options = _rates(rng) | {"regions": [Region(radius=each, **_medium(rng)) for each in radii]}
    eps = _eps(rng, question)
    pair = (Ellipse(eps, 1), Disk(eps)) if number % 2 else (Spheroid(eps, 1), Ball(eps))
    points = {"x": np.array([0.5, 1, 1.05]) * radii[0]}
    start = _start(rng, question, Spot(radius=rng.uniform(0.05, 0.95)), points)
    return [(replace(each, **options), start) for each in pair]


def off_centre(rng, number, question):
    """A square or a disk with a region and a spot anywhere; and the same, turned."""
    eps = _eps(rng, question)
    options = _rates(rng)
    medium = _medium(rng)
    size = rng.uniform(0.1, 0.4)
    centre, lit, *points = rng.uniform(0, [0.5, 1, 0.9, 0.9]) * np.exp(2j * np.pi * rng.random(4))
    corners = size * np.exp(2j * np.pi * (np.arange(5) + rng.uniform(0, 0.5, 5)) / 5)
    is_polygon = rng.random() < 0.3
    spot = Spot(radius=rng.uniform(0.08, 0.6), profile=rng.choice(["flat", "flat", "gaussian"]))
    choice = rng.integers(2**32)

    def turned(angle):
        def xy(z):
            z = np.asarray(z) * np.exp(1j * angle)
            return {"x": z.real, "y": z.imag}

        def polygon(z):
            return np.column_stack([*xy(z).values()])

        edge = {"points": polygon(corners)} if is_polygon else {"radius": size}
        own = options | {"regions": [Region(**edge, **xy(centre), **medium)]}
        shape = Ellipse(eps, 1, at=angle + np.pi, **own)
        if number % 2:
            shape = Outline(eps, polygon([1 + 1j, -1 + 1j, -1 - 1j, 1 - 1j]), at=2, **own)
        start = _start(
            np.random.default_rng(choice), question, replace(spot, **xy(lit)), xy(points)
        )
        return shape, start

    return turned(0.0), turned(rng.uniform(0, 2 * np.pi))
