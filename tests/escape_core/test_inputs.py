import dataclasses
import pickle

import numpy as np
import pytest

from escape_core import Annulus, Channel, Disk, Rectangle, Sector, solve, solve_flow

DISK = solve(Disk(1))


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: Disk(-1), "eps must be positive"),
        (lambda: solve(Disk(0)).gmfpt(), "no way out"),
        (lambda: Disk(3.2), "cannot exceed pi"),
        (lambda: Disk(np.nan), "eps must be finite"),
        (lambda: Disk("0.1"), "real number"),
        (lambda: Disk(True), "real number"),
        (lambda: Disk([0.1, 0.2]), "real number"),
        (lambda: Disk(1, mu=-2), "diverges"),
        (lambda: Sector(1, 0.5), "cannot exceed phi"),
        (lambda: Sector(1, 4), "phi must be"),
        (lambda: Annulus(1, -0.1), "r_c"),
        (lambda: Annulus(1, 0, -3), "diverges"),
        (lambda: Rectangle(1, 0), "depth"),
        (lambda: Channel(1, 1, "sticky"), "lid"),
        (lambda: solve("disk"), "geometry"),
        (lambda: solve(Disk(1), "fast"), "method"),
        (lambda: solve(Disk(1), rtol=0), "rtol"),
        (lambda: solve(Disk(1), "matrix", n_modes=0), "n_modes"),
        (lambda: solve_flow(Disk(1)), "Channel"),
        (lambda: DISK.mfpt(0.5), "both r and theta"),
        (lambda: DISK.mfpt(np.nan, 0), "NaN"),
        (lambda: DISK.survival(-1), "negative"),
        (lambda: DISK.survival("1"), "numbers"),
        (lambda: DISK.quantile(1.5), "probability"),
        (lambda: DISK.moment(9), "0 to 8"),
        (lambda: DISK.moment(1.5), "whole"),
        (lambda: DISK.decay_rates(0), "count"),
        (lambda: DISK.sample(3, [0, 0.1], 0), "broadcast"),
        (lambda: DISK.laplace_survival(-1e12 + 1j), "negative real axis"),
        (lambda: DISK.error("at"), "no error estimate"),
    ],
)
def test_bad_input_names_its_cause(call, cause):
    with pytest.raises(ValueError, match=cause):
        call()


def test_geometries_are_frozen_and_hashable():
    assert len({Annulus(1, 0.5), Annulus(np.float32(1), np.array(0.5)), Disk(1)}) == 2
    with pytest.raises(dataclasses.FrozenInstanceError):
        Disk(1).eps = 2


def test_a_used_solution_can_be_sent_to_a_worker():
    value = DISK.survival(1)
    assert pickle.loads(pickle.dumps(DISK)).survival(1) == value


def test_starts_outside_do_not_spoil_the_centre():
    x, y = np.meshgrid(*[np.linspace(-1, 1, 5)] * 2)
    solution = solve(Disk(0.3))
    values = solution.survival(0.3, x=x, y=y)
    assert np.array_equal(np.isnan(values), np.hypot(x, y) > 1)
    assert values[2, 2] == pytest.approx(solution.survival(0.3, 0, 0), abs=1e-8)
