"""How often the default tolerance is met over the stated range: the table in docs/method.md."""

import sys
import time
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits
from traced_cells import spiky_cell

from escape_core import Annulus, Ball, Disk, Ellipse, Exit, Rectangle, Shell, Spheroid, Trap, solve
from escape_core.geometry.starts import UNIFORM, PointStarts
from escape_core.quantities.means import mean_time

sys.path.append(str(Path(__file__).parents[1] / "tests"))
import body_cases
import inside_cases
from support import log_uniform, other_numerics, random_geometry, rectangle_outline, walls

TIMES = np.array([1e-4, 1e-2, 1, 100])[:, None, None]


def _inner(starts):
    """Searchers that start on a wall or next to an edge need times that are out of range."""
    return starts[0][2:], starts[1][[0, 1, 3]]


QUESTIONS = {
    "GMFPT": lambda _: ("gmfpt",),
    "MFPT": lambda starts: ("mfpt", *starts),
    "fourth moment": lambda starts: ("moment", 4, *starts),
    "splitting": lambda starts: ("splitting", 1, *starts),
    "three decay rates": lambda _: ("decay_rates", 3),
    "survival": lambda starts: ("survival", TIMES, *starts),
    "density": lambda starts: ("density", TIMES, *starts),
    "conditional mean": lambda starts: ("conditional_mfpt", 1, *starts),
    "fastest of 10 and 10⁴": lambda starts: ("fastest_mean", [[[10]], [[1e4]]], *_inner(starts)),
    "restarts": lambda starts: ("reset_mfpt", [[[0.1]], [[30]]], *starts),
}


def reactive(rng):
    shape = random_geometry(rng)
    far = rng.choice([0, 0, log_uniform(rng, 0.01, 100), np.inf]) if getattr(shape, "r_c", 1) else 0
    return replace(shape, kappa=log_uniform(rng, 1e-6, 1e3) / shape.eps, kappa_far=far)


def several_exits(rng):
    count = rng.integers(2, 5)
    eps = np.exp(rng.uniform(np.log(1e-3), np.log(1.5 / count), count))
    gaps = 2 * np.maximum(eps[1:], eps[:-1]) * np.exp(rng.uniform(np.log(0.01), 0, count - 1))
    at = np.pi + np.cumsum(eps[1:] + eps[:-1] + gaps)
    kappa = np.where(rng.random(count) < 0.5, np.inf, 10 ** rng.uniform(-6, 3, count) / eps)
    exits = [Exit(a, e, kappa=k) for a, e, k in zip(at, eps[1:], kappa[1:], strict=True)]
    r_c, mu = rng.choice([0, rng.uniform(0, 0.95), rng.uniform(1.05, 3)]), rng.choice([0, 3])
    return Annulus(eps[0], r_c, mu, kappa=kappa[0], more_exits=exits)


def three_dimensions(rng):
    eps, thickness = (
        rng.choice([log_uniform(rng, 1e-4, 1), rng.uniform(0, np.pi)]),
        log_uniform(rng, 1e-3, 4.6),
    )
    r_c = rng.choice([0, np.exp(-thickness), np.exp(thickness)])
    mu = rng.choice([0, -1, 1]) * log_uniform(rng, 0.1, 100)
    return Shell(eps, r_c, abs(mu) if r_c == 0 and mu < -2.5 else mu)


FAMILIES = {  # how many problems to draw for each question
    "one perfect exit": (random_geometry, (2000, 300, 60, 0, 100, 30, 30, 0, 30, 30)),
    "reactive walls": (reactive, (1500, 100, 10, 30, 30, 10, 0, 15, 10, 10)),
    "several exits": (several_exits, (150, 0, 0, 8, 6, 2, 0, 4, 3, 3)),
    "3D": (three_dimensions, (1500, 200, 20, 0, 40, 20, 0, 0, 15, 15)),
}


def measure(draw, ask, problems):
    """Values, flagged ones, understated errors, and the slowest problem's seconds."""
    rng, counts, slowest = np.random.default_rng(2024), np.zeros(3, int), 0.0
    for _ in range(problems):
        geometry = draw(rng)
        far, wall, phi = walls(geometry)
        r = np.interp([[0], [0.01], [0.5], [1]], [0, 1], [wall, far])
        question = ask((r, np.array([0, rng.uniform(0, phi), phi - geometry.eps, phi])))
        began = time.process_time()
        found = solve(geometry)._estimate(*question)
        slowest = max(slowest, seconds := time.process_time() - began)
        with other_numerics():
            tight = solve(geometry, rtol=1e-10)._estimate(*question)
        with np.errstate(invalid="ignore"):
            apart = found.converged & (
                np.abs(found.value - tight.value) > found.error + tight.error
            )
        counts += found.value.size, np.sum(~found.converged), np.sum(apart)
        if "--list" in sys.argv and (apart.any() or seconds > 3 or not found.converged.all()):
            flagged = np.flatnonzero(~found.converged).tolist()
            print(f"{geometry}: {seconds:.1f} s, flagged {flagged}, wrong {np.flatnonzero(apart)}")
    return counts, slowest


MESHED = "through the mesh"
ON_A_MESH = {  # how many problems, and the question
    "GMFPT": (150, ("gmfpt",)),
    "MFPT": (30, ("mfpt",)),
    "standard deviation": (15, ("std",)),
    "survival": (15, ("survival", np.array([[0.1], [1], [100]]))),
}


def meshed_pair(rng, number):
    """A shape for the mesh, the same for the modes, and some starts in x and y or z."""
    eps = log_uniform(rng, 1e-4, 3)
    options = {"kappa": rng.choice([np.inf, np.inf, log_uniform(rng, 0.01, 100) / eps])}
    depth = log_uniform(rng, 0.5, 20)
    meshed, separable = [
        (Ellipse(eps, 1), Disk(eps)),
        (rectangle_outline(eps, depth), Rectangle(eps, depth)),
        (Spheroid(eps, 1), Ball(eps)),
    ][number % 3]
    frame = separable.frame(separable.parameter_sets())
    r = frame.radii(np.array([1, 0.99, rng.uniform(), 0.01]))
    x, up = frame.to_plane(r, rng.uniform(0, np.pi, 4) * [1 - eps / np.pi, 1, 1, 1])
    start = {"x": x, "z" if separable.dimension == 3 else "y": up}
    return replace(meshed, **options), replace(separable, **options), start


def measure_on_a_mesh(question, problems):
    """As `measure`, against the modes, at tolerances from 1e-8 to 1e-4."""
    rng = np.random.default_rng(2024)
    counts = np.zeros(3, int)
    slowest = 0.0
    for number in range(problems):
        meshed, separable, start = meshed_pair(rng, number)
        start = {} if question == ("gmfpt",) else start
        rtol = rng.choice([1e-8, 1e-8, 1e-6, 1e-4])
        began = time.process_time()
        result = solve(meshed, rtol=rtol)._estimate(*question, **start)
        slowest = max(slowest, time.process_time() - began)
        exact = solve(separable, rtol=1e-11)._estimate(*question, **start)
        apart = result.converged & (np.abs(result.value - exact.value) > result.error + exact.error)
        counts += result.value.size, np.sum(~result.converged), np.sum(apart)
        if "--list" in sys.argv and (apart.any() or not result.converged.all()):
            print(separable, rtol, result.value - exact.value, result.error, flush=True)
    return counts, slowest


CAPPED = "several caps"
AMONG_CAPS = {  # how many problems, and the question
    "GMFPT": (90, ("gmfpt",)),
    "MFPT": (30, ("mfpt",)),
    "splitting": (12, ("splitting", 1)),
    "decay rate": (9, ("decay_rates", 1)),
    "standard deviation": (6, ("std",)),
    "survival": (3, ("survival", np.array([[0.3], [1]]))),
}


def capped_pair(rng, number):
    """A sphere with caps, and a rival that is the same problem.

    By turns it has a few unequal caps, many equal ones, or one. The rival of that one goes to the
    modes.
    """
    r_c = rng.choice([0, 0, rng.uniform(0.2, 0.97), rng.uniform(1.03, 4)])
    far = rng.choice([0, 0, log_uniform(rng, 0.1, 100)]) if r_c else 0
    eps = log_uniform(rng, 1e-3, 0.6)

    def kappa(size):
        return rng.choice([np.inf, log_uniform(rng, 0.01, 30) / size])

    shape = Shell(eps, r_c, rng.choice([0, 0, -1.5, 3]), kappa=kappa(eps), kappa_far=far)
    if number % 3 == 2:
        return replace(shape, centres=[[0, 0, -1]]), shape
    if number % 3 == 1:
        pores = round(log_uniform(rng, 4, 400))
        # The spiral's closest centres are 3.09/√N apart.
        widest = 3.09 / np.sqrt(pores) / 2.1
        eps = widest * (1 if pores < 12 else log_uniform(rng, 0.01, 0.7))
        shape = replace(shape, eps=eps, kappa=kappa(eps), pores=pores)
        return shape, shape
    exits = []
    for azimuth in (0.0, 2.1, 4.2)[: rng.integers(1, 4)]:
        size = eps * log_uniform(rng, 0.3, 1)
        gap = eps * log_uniform(rng, 0.1, 2)
        exits.append(Exit(np.pi - eps - gap - size, size, kappa=kappa(size), azimuth=azimuth))
    shape = replace(shape, more_exits=exits)
    return shape, shape


def _against_twin(question, rtol, own, other):
    """The numbers of values, of flagged ones and of understated errors; and the seconds taken."""
    (shape, start), (twin, its_start) = own, other
    began = time.process_time()
    result = solve(shape, rtol=rtol)._estimate(*question, **start)
    seconds = time.process_time() - began
    with other_numerics():
        tight = solve(twin, rtol=rtol / 100)._estimate(*question, **its_start)
    gap = np.abs(result.value - tight.value)
    apart = result.converged & (gap > result.error + tight.error)
    if "--list" in sys.argv and (apart.any() or seconds > 9 or not result.converged.all()):
        verdict = "WRONG" if apart.any() else "slow or flagged"
        print(verdict, shape, start, rtol, f"{seconds:.1f} s", gap, result.error, flush=True)
    return (result.value.size, np.sum(~result.converged), np.sum(apart)), seconds


def measure_among_caps(question, problems):
    """As `measure`. Starts lie in the middle, and on and just off the wall, around a cap."""
    rng = np.random.default_rng(2024)
    counts = np.zeros(3, int)
    slowest = 0.0
    for number in range(problems):
        shape, alternative = capped_pair(rng, number)
        rtol = rng.choice([1e-8, 1e-8, 1e-6, 1e-4])
        start = {}
        if question[0] not in ("gmfpt", "decay_rates"):
            below = np.arccos(shape.caps().centres[0, 2])
            start = {
                "r": 1 + (shape.r_c - 1) * np.array([0.5, 0.01, 0, 0]),
                "theta": below - shape.eps * np.array([2, rng.uniform(0, 2), 0.5, 1.04]),
                "azimuth": np.array([1.0, 0, 0, 0]),
            }
        if question[0] in ("std", "survival"):  # near an edge, the rival would take minutes
            start = {name: values[:1] for name, values in start.items()}
        counted, seconds = _against_twin(question, rtol, (shape, start), (alternative, start))
        counts += counted
        slowest = max(slowest, seconds)
    return counts, slowest


def _with_traps(rng, shape):
    """One to three, anywhere inside, down to gaps of a few per cent of their radius."""
    points = shape.walls().pieces[0].curve.at(np.linspace(0, shape.walls().pieces[0].curve.length))
    size = np.ptp(points, axis=0).min() / 2
    while True:
        places = rng.uniform(points.min(axis=0), points.max(axis=0), (rng.integers(1, 4), 2))
        kappas = rng.choice([np.inf, 0, log_uniform(rng, 0.1, 100) / size], len(places))
        traps = [
            Trap(x=x, y=y, radius=size * log_uniform(rng, 3e-3, 0.6), kappa=kappa)
            for (x, y), kappa in zip(places, kappas, strict=True)
        ]
        with suppress(ValueError):
            return replace(shape, traps=traps)


def measure_within_a_wall(question, problems, has_traps=False):
    """As `measure`, against the mesh, on ellipses and on smoothed stars."""
    rng = np.random.default_rng(2024)
    counts = np.zeros(3, int)
    slowest = 0.0
    for number in range(problems):
        shape = Ellipse(1e-3, log_uniform(rng, 0.05, 20)) if number % 2 else spiky_cell(rng)
        eps = log_uniform(rng, 1e-4, 0.3) * shape.wall_length
        kappa = rng.choice([np.inf, np.inf, log_uniform(rng, 0.01, 30) / eps])
        shape = replace(shape, eps=eps, at=rng.uniform(0, 2 * np.pi), kappa=kappa)
        shape = _with_traps(rng, shape) if has_traps else shape
        rtol = rng.choice([1e-8, 1e-6, 1e-4]) if has_traps else 1e-8
        starts = PointStarts.of(x=np.zeros(1), y=np.zeros(1)) if question == "mfpt" else UNIFORM
        began = time.process_time()
        result = solve(shape, rtol=rtol)._batch.mfpt(starts)
        slowest = max(slowest, time.process_time() - began)
        meshed = solve(shape, rtol=1e-9)._batch.solve(mean_time, starts)
        gap = np.abs(result.value - meshed.value)
        apart = result.converged & (gap > result.error + meshed.error)
        counts += result.value.size, np.sum(~result.converged), np.sum(apart)
        if "--list" in sys.argv and (apart.any() or not result.converged.all()):
            print(number, shape, gap, result.error, meshed.error, flush=True)
    return counts, slowest


def measure_inside(draw, question, problems, rtols=(1e-8, 1e-6, 1e-6, 1e-4)):
    """As `measure`, at one of those tolerances, against a twin with a hundredth of that."""
    rng = np.random.default_rng(2024)
    counts = np.zeros(3, int)
    slowest = 0.0
    for number in range(problems):
        pair = draw(rng, number, question)
        rtol = rng.choice(rtols)
        counted, seconds = _against_twin(question, rtol, *pair)
        counts += counted
        slowest = max(slowest, seconds)
    return counts, slowest


def _with_the_modes(rng, number, question):
    return [inside_cases.concentric(rng, number, question)[1]] * 2


INSIDE = {
    "regions, by the modes": _with_the_modes,
    "regions, through the mesh": inside_cases.concentric,
    "regions and spots anywhere": inside_cases.off_centre,
}
APART = {
    MESHED: (ON_A_MESH, measure_on_a_mesh),
    CAPPED: (AMONG_CAPS, measure_among_caps),
    "within a smooth wall": ({"GMFPT": (40, "gmfpt"), "MFPT": (20, "mfpt")}, measure_within_a_wall),
    "traps within a smooth wall": (
        {"GMFPT": (40, "gmfpt"), "MFPT": (40, "mfpt")},
        partial(measure_within_a_wall, has_traps=True),
    ),
    **{name: (inside_cases.QUESTIONS, partial(measure_inside, x)) for name, x in INSIDE.items()},
    **{
        f"3D mesh, {name}": (questions, partial(measure_inside, draw, rtols=(1e-3,)))
        for name, questions, draw in (
            ("among pores", body_cases.AMONG_PORES, body_cases.among_pores),
            ("one exit", body_cases.WITH_ONE_EXIT, body_cases.with_one_exit),
        )
    },
}


def _measured(family):
    """For each question: its name, the number of problems, the counts and the slowest's time."""
    if family in APART:
        questions, measure_family = APART[family]
        for name, (problems, question) in questions.items():
            yield name, problems, *measure_family(question, problems)
        return
    draw, numbers = FAMILIES[family]
    for (name, ask), problems in zip(QUESTIONS.items(), numbers, strict=True):
        if problems:
            yield name, problems, *measure(draw, ask, problems)


def _row(name, problems, counts, slowest):
    numbers = " | ".join(f"{count:,}" for count in (problems, *counts))
    return f"| {name} | {numbers} | {slowest:.1f} s |"


def main() -> None:
    """Name families on the command line to run only those; --list shows the doubtful problems."""
    solve(Annulus(1, 0.5, kappa_far=1)).survival(1)  # loads the compiled kernels
    threadpool_limits(1)  # idle threads spin, which counts as processor time
    header = "| kind | problems | values | flagged | understated | slowest |\n" + "|---" * 6 + "|"
    print(header)
    totals = []
    chosen = [name for name in sys.argv if name in (*FAMILIES, *APART)] or [*FAMILIES, *APART]
    for family in chosen:
        rows = []
        for name, *figures in _measured(family):
            print(_row(f"{family}: {name}", *figures), flush=True)
            rows.append(figures)
        problems, counts, seconds = zip(*rows, strict=True)
        totals.append(_row(family, sum(problems), sum(counts), max(seconds)))
    print("", header, *totals, sep="\n")


if __name__ == "__main__":
    main()
