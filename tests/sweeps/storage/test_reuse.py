import numpy as np
import pytest
import xarray as xr
from support import files, filled, loaded

from sweeps import InputError, Sweep, Units, run_sweep
from sweeps.execution.run import open_for_reuse
from sweeps.storage.store import Store

OLD = {"geometry": "annulus", "eps": [0.3, 1.0], "r_c": [0, 0.3, 0.6], "r": 0.9, "theta": [0, 1, 2]}
BOTH = ["gmfpt", "mfpt"]


@pytest.fixture
def old(tmp_path):
    run_sweep(Sweep(OLD, BOTH), tmp_path / "old")
    return tmp_path / "old"


def reused(sweep, old):
    """How many cells are copied. The result must be that of a fresh run."""
    before, store = files(old), Store.create(old.parent / "new", sweep)
    counts = filled(store, reuse=open_for_reuse(old, None)).counts
    assert counts["reused"] + counts["computed"] == sweep.cells and files(old) == before
    names = [*sweep.quantities, "status"]
    xr.testing.assert_allclose(
        loaded(old.parent / "new")[names], run_sweep(sweep)[names], rtol=1e-5
    )
    return counts["reused"]


@pytest.mark.parametrize(
    ("changes", "options", "count"),
    [
        ({"eps": [2, 1.0, 0.1 + 0.2], "r_c": [0.6, 0.9, 0], "theta": [2, 0]}, {}, 4),
        ({"mu": np.linspace(-0.3, 0.1, 5)}, {}, 6),
        ({"eps": 1.0, "r_c": 0.3, "theta": 1}, {}, 1),
        ({"eps": [0.3 + 1e-9]}, {}, 0),
        ({"geometry": ["disk", "rectangle"], "depth": 1}, {}, 6),
        ({"geometry": "sector", "phi": [np.pi, 2.5], "r_c": 5}, {}, 2),
        ({"method": ["approximate", "exact"]}, {}, 6),
        ({"theta": [0, 3]}, {}, 0),
        ({}, {"rtol": 1e-6}, 6),
        ({}, {"rtol": 1e-10}, 0),
        ({}, {"units": Units(2, 0.5, "um", "um^2/s")}, 6),
        ({}, {"quantities": ["gmfpt"]}, 6),
        ({}, {"quantities": ["gmfpt", "decay_rate_narrow"]}, 0),
    ],
)
@pytest.mark.filterwarnings("ignore:nothing in this sweep depends")
def test_only_the_same_problem_is_copied(old, changes, options, count):
    assert reused(Sweep(OLD | changes, **{"quantities": BOTH} | options), old) == count


@pytest.mark.filterwarnings("ignore:nothing in this sweep depends")
def test_a_disk_is_not_taken_for_the_annulus_on_its_unused_axis(tmp_path):
    run_sweep(Sweep(OLD | {"geometry": "disk"}, BOTH), tmp_path / "old")
    assert reused(Sweep(OLD, BOTH), tmp_path / "old") == 2


def test_damaged_cells_are_computed_afresh(old):
    (old / "gmfpt" / "c" / "0" / "0").unlink()
    assert reused(Sweep(OLD, BOTH), old) == 3


def test_a_store_cannot_reuse_itself(old):
    with pytest.raises(InputError, match="another store"):
        run_sweep(Sweep(OLD, BOTH), old, reuse=old)
