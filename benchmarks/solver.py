"""The solver alone, on one core, against its peers on the same cells."""

from collections.abc import Iterator
from functools import partial

import dense_peer
import numpy as np
from measure import timed
from ngsolve_peer import Model
from quantities import Row

from escape_core import Annulus, solve
from escape_core.batch import Batch
from escape_core.geometry.parameter_sets import ParameterSets
from escape_core.numerics.cache import CACHE
from escape_core.numerics.error_control import Estimate
from escape_core.settings import Settings

EPS, R_C = np.geomspace(0.01, 3, 400), np.linspace(0, 0.99, 2500)
TIGHT = 1e-12


def gmfpt(eps: np.ndarray, r_c: np.ndarray, mu: np.ndarray, rtol: float = 1e-8) -> Estimate:
    cells = {"eps": eps, "r_c": r_c, "mu": mu, "phi": np.full(eps.size, np.pi)}
    return Batch(Annulus, ParameterSets(cells), Settings(rtol=rtol)).gmfpt()[:, 0, 0]


def grid(*axes: np.ndarray) -> list[np.ndarray]:
    return [each.ravel() for each in np.meshgrid(*axes, indexing="ij")]


def own(eps: np.ndarray, r_c: np.ndarray, mu: np.ndarray) -> tuple[np.ndarray, float]:
    """Values and seconds a cell, in blocks as a sweep cuts them, with every M built afresh."""
    CACHE.clear()
    blocks = [grid(part, r_c, mu) for part in np.array_split(eps, min(eps.size, 32))]
    values, seconds = timed(lambda: np.concatenate([gmfpt(*cells).value for cells in blocks]))
    return values, seconds / values.size


def worst(values: np.ndarray, truth: np.ndarray) -> str:
    return f"{np.max(np.abs(values / truth - 1)):.0e}"


def against_ngsolve(axes: list[np.ndarray], values: np.ndarray, seconds: float) -> tuple[str, str]:
    cells, rng = grid(*axes), np.random.default_rng(0)
    picks = rng.choice(values.size, 2000, replace=False)
    truth = gmfpt(*(each[picks] for each in cells), TIGHT).value
    sample = np.transpose([each[picks[:80]] for each in cells])
    for order in (8, 9, 10):  # the cheapest order that meets the tolerance, or else the last
        peer, spent = timed(lambda: [Model(Annulus(*cell), order).gmfpt() for cell in sample])  # noqa: B023
        if np.max(np.abs(peer / truth[:80] - 1)) <= 1e-8:
            break
    each = spent / len(sample)
    return (
        f"**{each / seconds:,.0f}×** ({1e6 * seconds:.1f} µs, {1e3 * each:.0f} ms, order {order})",
        f"{worst(values[picks], truth)}, {worst(np.array(peer), truth[:80])}",
    )


def dense_sample(offset: int = 0) -> tuple[np.ndarray, np.ndarray, float]:
    """Whole rows of the grid, so that M is reused as it would be. Returns ε, values, s a cell."""
    eps = EPS[::-1][offset::50]
    data, seconds = timed(lambda: dense_peer.sweep(eps, R_C))
    return eps, data.gmfpt.values.ravel(), seconds / data.gmfpt.size


def means() -> Iterator[Row]:
    axes = [EPS, R_C, np.zeros(1)]
    values, seconds = own(*axes)
    eps, dense, dense_seconds = dense_sample()
    cells = grid(eps, R_C, np.zeros(1))
    truth = gmfpt(*cells, TIGHT).value
    yield (
        "400 ε × 2,500 r_c, solver alone, against the dense scheme",
        f"**{dense_seconds / seconds:.0f}×** "
        f"({1e6 * seconds:.1f} µs, {1e6 * dense_seconds:.0f} µs)",
        f"{worst(gmfpt(*cells).value, truth)}, {worst(dense, truth)}",
    )
    yield "The same, against NGSolve", *against_ngsolve(axes, values, seconds)
    axes = [np.geomspace(0.01, 3, 50), np.linspace(0, 0.99, 100), np.linspace(-1, 20, 43)]
    yield "50 ε × 100 r_c × 43 μ, against NGSolve", *against_ngsolve(axes, *own(*axes))


def _peer_distribution(geometry: Annulus, size: float, *at: np.ndarray) -> np.ndarray:
    return Model(geometry, 10, size).distribution(*at)


def distributions() -> Iterator[Row]:
    t, steps = np.geomspace(1e-3, 10, 100), (np.arange(10) + 0.5) / 10
    solve(Annulus(1, 0.5)).survival(1)  # loads the compiled kernel
    cases = {  # the last number is NGSolve's mesh size
        "disk": (np.pi / 4, 0, 0, 0.07),
        "annulus": (np.pi / 24, 0.7, 0, 0.04),
        "disk, μ = 2": (np.pi / 4, 0, 2, 0.07),
    }
    for name, (eps, r_c, mu, size) in cases.items():
        r, theta = grid(r_c + (1 - r_c) * steps, np.pi * steps)

        def both(rtol: float, geometry=Annulus(eps, r_c, mu), at=(t[:, None], r, theta)):  # noqa: B008
            CACHE.clear()
            cell = solve(geometry, rtol=rtol)
            return np.array([cell._estimate(name, *at).value for name in ("survival", "density")])

        truth = both(TIGHT)
        values, seconds = min((timed(lambda: both(1e-8)) for _ in range(3)), key=lambda run: run[1])
        peer, spent = timed(partial(_peer_distribution, Annulus(eps, r_c, mu), size, t, r, theta))
        errors = (np.max(np.abs(each - truth) / np.maximum(truth, 1)) for each in (values, peer))
        yield (
            f"Survival and density, 100 times × 100 starts, {name}, against NGSolve",
            f"**{spent / seconds:.0f}×** ({seconds:.2f} s, {spent:.0f} s)",
            ", ".join(f"{error:.0e}" for error in errors),
        )
