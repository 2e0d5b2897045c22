import shutil
from unittest.mock import patch

import pytest
from distributed import Client, LocalCluster
from support import SMALL, escape
from threadpoolctl import threadpool_limits

from escape_core.geometry.base import GEOMETRIES
from escape_core.geometry.parameters import PARAMETERS, START_COORDINATES
from escape_core.problem import SOLVERS


@pytest.fixture(scope="session", autouse=True)
def one_thread():
    with threadpool_limits(1):
        yield


@pytest.fixture
def workflow(tmp_path):
    path = tmp_path / "small.toml"
    path.write_text(SMALL)
    return path


@pytest.fixture(scope="session")
def finished(tmp_path_factory):
    """The small workflow's store. Not to be changed."""
    folder = tmp_path_factory.mktemp("finished")
    (folder / "small.toml").write_text(SMALL)
    escape("run", folder / "small.toml", "-o", folder / "small.zarr")
    return folder / "small.zarr"


@pytest.fixture
def store(finished, tmp_path):
    return shutil.copytree(finished, tmp_path / "small.zarr")


@pytest.fixture(scope="module")
def client():
    loopback = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            worker_dashboard_address="127.0.0.1:0",
            scheduler_kwargs=loopback,
        ) as cluster,
        Client(cluster, set_as_default=False) as connected,
    ):
        yield connected


@pytest.fixture
def registry_restored():
    solvers = list(SOLVERS)
    with patch.dict(GEOMETRIES), patch.dict(PARAMETERS), patch.dict(START_COORDINATES):
        yield
    SOLVERS[:] = solvers
