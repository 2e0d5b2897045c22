"""The names of other libraries that we use although they are not public.

Each of these libraries has an upper bound in pyproject.toml. Raise it once these tests pass.
"""

import re
import tomllib

import numba
import numpy as np
import psutil
import pytest
from distributed import Client
from support import ROOT, wait_for

from escape_core.numerics.compiled import helper
from sweeps.execution import clusters
from workflows.page import _parts


def test_each_has_an_upper_bound():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    listed = sum(project["optional-dependencies"].values(), project["dependencies"])
    bounded = {re.match(r"[\w-]+", each)[0] for each in listed if "<" in each}
    assert bounded >= {"numba", "bokeh", "dask", "dask-jobqueue", "zarr"}


def test_numba_compiles_helpers_without_its_runtime():
    allocate = helper(lambda: np.zeros(3))
    with pytest.raises(Exception, match=r"NRT|not available"):
        numba.njit(lambda: allocate())()


def test_bokeh_has_the_module_that_makes_an_image():
    script = _parts()["bokeh"]
    assert '"core/util/ndarray"' in script and re.search(r"\.ndarray=", script)


def test_dask_workers_are_killed_and_not_replaced():
    with clusters._local_cluster(1, False) as cluster, Client(cluster) as client:
        (process,) = client.run(lambda: psutil.Process().pid).values()
        assert len(cluster.scheduler.aliases) == 1
        cluster.sync(clusters._stop_now, cluster)
        wait_for(lambda: not psutil.pid_exists(process) and not cluster.scheduler.aliases)
