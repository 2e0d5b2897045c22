import fcntl
import gc
import shutil
from unittest.mock import patch

import pytest
from distributed import Client, LocalCluster
from support import SMALL, escape
from threadpoolctl import threadpool_limits

from escape_core.geometry.base import GEOMETRIES
from escape_core.geometry.parameters import PARAMETERS, START_COORDINATES
from escape_core.problem import SOLVERS


def pytest_configure():
    gc.set_threshold(50_000)  # imports and Numba make millions of objects, and little garbage


def pytest_collection_finish():
    gc.freeze()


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
def once(tmp_path_factory, worker_id):
    """Gives a folder that ``build`` fills once for all of pytest's processes. Not to be changed."""
    root = tmp_path_factory.getbasetemp()
    root = root if worker_id == "master" else root.parent

    def shared(name, build):
        with (root / f"{name}.lock").open("a+") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            if not (root / f"{name}.done").exists():
                (root / name).mkdir(exist_ok=True)
                build(root / name)
                (root / f"{name}.done").touch()
        return root / name

    return shared


@pytest.fixture(scope="session")
def finished(once):
    """The small workflow's store."""

    def run(folder):
        (folder / "small.toml").write_text(SMALL)
        escape("run", folder / "small.toml", "-o", folder / "small.zarr")

    return once("finished", run) / "small.zarr"


@pytest.fixture
def store_with_optimum(once, finished, tmp_path):
    def optimise(folder):
        escape("optimize", shutil.copytree(finished, folder / "s"), "--over", "r_c", "--workers", 1)

    return shutil.copytree(once("with-optimum", optimise) / "s", tmp_path / "small.zarr")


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
