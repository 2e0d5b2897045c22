"""Reactive walls, several exits and searchers, against limits and identities."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import i0, i1
from support import log_uniform

from escape_core import Annulus, Ball, Disk, Exit, Rectangle, Sector, Shell, solve


def random_layout(rng, count):
    """Centres, half-widths and reactivities, with the first centre on π."""
    cuts = np.sort(rng.uniform(0, 2 * np.pi, 2 * count)).reshape(-1, 2)
    centres = cuts.mean(axis=1)
    kappas = [log_uniform(rng, 0.1, 30) if rng.random() < 0.5 else np.inf for _ in cuts]
    return centres - centres[0] + np.pi, 0.45 * np.ptp(cuts, axis=1), np.array(kappas)


def annulus(at, eps, kappa, **others):
    exits = [Exit(a, e, kappa=k) for a, e, k in zip(at[1:], eps[1:], kappa[1:], strict=True)]
    return Annulus(eps[0], 0.4, 0.5, kappa=kappa[0], more_exits=exits, **others)


def test_a_nearly_perfect_narrow_exit():
    eps, strength = 1e-4, 300
    layer = (np.log(8 * strength) + np.euler_gamma + 1) / (np.pi * strength)
    found = solve(Disk(eps, kappa=strength / eps)).gmfpt()
    assert found - np.log(2 / eps) - 1 / 8 == pytest.approx(layer, rel=5e-3)


@pytest.mark.parametrize(
    ("geometry", "volume", "area"),
    [
        (Annulus(0.3, 0.5, kappa=1e-6), 0.75 * np.pi, 0.6),
        (Rectangle(2.5, 2, kappa=1e-6), 4 * np.pi, 5),
        (Sector(0.3, 1, kappa=1e-6), 1, 0.6),
        (Shell(1, 2, kappa=1e-6), 28 * np.pi / 3, 2 * np.pi * (1 - np.cos(1))),
    ],
)
def test_a_barely_reactive_exit(geometry, volume, area):
    assert solve(geometry).gmfpt() == pytest.approx(volume / area / 1e-6, rel=1e-5)


def test_a_wall_that_is_all_one_reactive_exit():
    solution, p = solve(Disk(np.pi, kappa=2)), 3.0
    z = np.sqrt(p)
    assert solution.mfpt(0.5, 1) == pytest.approx(0.75 / 4 + 1 / 4, rel=1e-12)
    alive = 2 * i0(z / 2) / (z * i1(z) + 2 * i0(z))
    assert solution.escape_probability(p, 0.5, 1) == pytest.approx(alive, rel=1e-10)
    assert solution.reset_mfpt(p, 0.5, 1) == pytest.approx((1 / alive - 1) / p, rel=1e-10)


def test_small_exits():
    at, eps = np.array([np.pi, 0.4, 5.0]), np.array([1e-5, 3e-5, 1e-6])
    chords = 2 * np.sin(np.abs(at[:, None] - at) / 2) + np.diag(eps / 2)
    y = np.linalg.solve(-np.log(chords), np.ones(3))
    solution = solve(Disk(eps[0], more_exits=list(map(Exit, at[1:], eps[1:]))))
    assert_allclose(solution.splitting([1, 2, 3]), y / y.sum(), rtol=1e-8)
    assert solution.gmfpt() == pytest.approx(1 / 8 + 1 / y.sum(), rel=1e-8)


@pytest.mark.parametrize(("count", "kappa"), [(2, np.inf), (5, 3.0), (64, np.inf)])
def test_even_exits_are_a_sector(count, kappa):
    eps = 0.5 / count
    exits = [Exit(np.pi + 2 * np.pi * j / count, eps, kappa=kappa) for j in range(1, count)]
    many = solve(Annulus(eps, 0.7, kappa=kappa, more_exits=exits))
    sector = solve(Annulus(eps, 0.7, phi=np.pi / count, kappa=kappa))
    assert many.gmfpt() == pytest.approx(sector.gmfpt(), rel=2e-8)
    assert many.splitting(count) == pytest.approx(1 / count, abs=1e-8)


def test_exits_that_touch_are_one():
    pair = solve(Disk(0.3, more_exits=[Exit(np.pi + 0.5, 0.2)]))
    assert pair.gmfpt() == pytest.approx(solve(Disk(0.5)).gmfpt(), rel=1e-8)


@pytest.mark.parametrize("seed", range(4))
def test_the_ways_out_add_up(seed):
    rng = np.random.default_rng(seed)
    solution = solve(annulus(*random_layout(rng, 2 + seed % 2), kappa_far=seed))
    ways = np.arange(0 if seed else 1, 3 + seed % 2)
    for start in ((), (0.7, rng.uniform(0, 6))):
        shares = solution.splitting(ways, *start)
        assert shares.sum() == pytest.approx(1, abs=3e-8)
        weighted = shares @ solution.conditional_mfpt(ways, *start)
        assert weighted == pytest.approx(solution.mfpt(*start), rel=5e-8)
    assert solution.exit_density(ways, 0.4).sum() == pytest.approx(solution.density(0.4), abs=5e-8)


@pytest.mark.parametrize("seed", range(3))
def test_turning_or_mirroring_only_relabels(seed):
    at, eps, kappa = random_layout(np.random.default_rng(10 + seed), 3)
    order, turn = [1, 2, 0], np.pi - at[1]
    plain, mirrored = solve(annulus(at, eps, kappa)), solve(annulus(2 * np.pi - at, eps, kappa))
    turned = solve(annulus(at[order] + turn, eps[order], kappa[order]))
    shares = plain.splitting([1, 2, 3], 0.8, 1)
    assert_allclose(mirrored.splitting([1, 2, 3], 0.8, -1), shares, atol=2e-8)
    assert_allclose(turned.splitting([1, 2, 3], 0.8, 1 + turn), shares[order], atol=2e-8)
    assert_allclose(turned.decay_rates(3), plain.decay_rates(3), rtol=2e-8)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Disk(0.3, more_exits=[Exit(3, 0.1)]), "overlap"),
        (lambda: Sector(0.1, 1, more_exits=[Exit(0.2, 0.1)]), "full disk"),
        (lambda: Ball(0.1, more_exits=[Exit(3, 0.1)]), "overlap"),
        (lambda: solve(Disk(0.3, kappa=0)).gmfpt(), "no way out"),
        (lambda: Disk(0.3, kappa=-1), "negative"),
        (lambda: solve(Disk(0.3, kappa=1), "matrix"), "perfect exit"),
        (lambda: solve(Ball(0.3), "approximate"), "two dimensions"),
        (lambda: solve(Disk(0.3)).splitting(2), "exit"),
    ],
)
def test_what_has_no_meaning_is_refused(make, message):
    with pytest.raises(ValueError, match=message):
        make()


@pytest.mark.parametrize(
    "geometry",
    [
        Annulus(1.3, 0.9984, kappa=30.6, kappa_far=np.inf),
        Annulus(1.3, 0.99526, kappa=5.14, kappa_far=np.inf),
        Disk(3.1415743, kappa=303),
    ],
)
def test_a_feature_too_fine_for_the_basis_is_in_the_error(geometry):
    found, truth = (solve(geometry, rtol=x)._estimate("gmfpt") for x in (1e-8, 1e-12))
    assert abs(found.value - truth.value) <= found.error


def test_ringing_at_an_exits_centre_is_in_the_error():
    """So early, the start cannot yet feel the narrow strip of wall opposite."""
    nearly, whole = (solve(Annulus(eps, 1.0322, -0.6, kappa=0.675)) for eps in (3.1388, np.pi))
    asked = np.array([[1e-4], [1e-2]]), [1.0161, 1.0322], np.pi
    gap = np.abs(nearly.survival(*asked) - whole.survival(*asked))
    assert np.all(gap <= nearly.error("survival", *asked) + whole.error("survival", *asked))


@pytest.mark.parametrize("kappa", [1e10, 1e300])
@pytest.mark.parametrize(
    "shape",
    [
        Annulus(0.5, 0.9, 2.0),
        Disk(2.5),
        Shell(0.3, 0.5),
        Disk(0.4, more_exits=[Exit(1.0, 0.2)]),
    ],
)
def test_a_huge_kappa_is_a_perfect_exit(shape, kappa):
    perfect = solve(shape)
    huge = solve(replace(shape, kappa=kappa))
    for question in (
        ("gmfpt",),
        ("mfpt", 0.95, 2.0),
        ("std",),
        ("survival", 0.3),
        ("decay_rates",),
    ):
        ask_huge, ask_perfect = (getattr(each, question[0]) for each in (huge, perfect))
        assert ask_huge(*question[1:]) == pytest.approx(ask_perfect(*question[1:]), rel=2e-8)


@pytest.mark.parametrize("kappa", [1e10, 1e300])
def test_the_time_on_an_all_but_perfect_exit_is_its_flux_over_kappa(kappa):
    # A disk's flux through a perfect exit is cos(θ/2) / (2 √(sin²(ε/2) - sin²(θ/2))).
    eps = 0.5
    aside = np.array([0.0, 0.2, 0.4])
    flux = np.cos(aside / 2) / (2 * np.sqrt(np.sin(eps / 2) ** 2 - np.sin(aside / 2) ** 2))
    times = solve(Disk(eps, kappa=kappa)).mfpt(1.0, np.pi - aside)
    assert_allclose(kappa * times, flux, rtol=2e-8)
