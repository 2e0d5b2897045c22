"""From a grid to a dataset."""

import getpass
import json
import socket
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from support import ROOT, files, filled, loaded

from escape_core import Annulus, Channel, solve, solve_flow
from escape_core.numerics.cache import CACHE
from sweeps import Heat, InputError, Sweep, Units, run_sweep
from sweeps.execution.runner import InProcess, OnClient
from sweeps.grid.plan import Plan
from sweeps.grid.quantities import QUANTITIES
from sweeps.storage.store import Store

GRID = {"geometry": "annulus", "eps": [0.1, 1.0, 4.0], "r_c": [0, 0.7, 1, 2], "mu": [-3, 0]}
STARTS = {"r": [0.8, 1.0], "theta": [0, 1]}


def test_dataset_has_the_solvers_values():
    data = run_sweep(Sweep(GRID | STARTS, ["gmfpt", "mfpt"]))
    assert data.gmfpt.dims == data.status.dims == ("eps", "r_c", "mu")
    assert data.mfpt.dims == ("eps", "r_c", "mu", "r", "theta")
    assert data.geometry.item() == "annulus" and data.eps.dtype == float
    for r_c in (0.7, 1, 2):
        cell, solution = data.sel(eps=1.0, r_c=r_c, mu=-3), solve(Annulus(1.0, r_c, -3))
        assert cell.status == 1
        assert cell.gmfpt == pytest.approx(solution.gmfpt(), rel=1e-8)
        assert_allclose(cell.mfpt, solution.mfpt([[0.8], [1]], [0, 1]), rtol=1e-8)
    assert data.mfpt.sel(r_c=2, r=0.8).isnull().all()
    assert (data.gmfpt_error <= 1e-8 * data.gmfpt).equals(data.status == 1)


def test_invalid_and_unconverged_cells_have_reasons(tmp_path):
    overflowing = {"r_c": [0, 0.5], "mu": [-3000]}
    data = run_sweep(Sweep(GRID | overflowing), tmp_path / "s")
    reason = loaded(tmp_path / "s", "reasons").reason
    assert data.status.values[..., 0].tolist() == [[2, 3], [2, 3], [2, 2]]
    assert "diverges" in reason[0, 0].item() and "phi" in reason[2, 1].item()
    assert "gmfpt" in reason[0, 1].item()
    assert data.status.flag_meanings == "pending ok invalid unconverged failed"


def test_a_failing_cell_stops_no_other_and_is_tried_again(tmp_path, monkeypatch):
    def fragile(batch, points):
        if np.any(batch.sets["r_c"] == 0.7):
            raise ZeroDivisionError("no luck")
        return batch.gmfpt()

    sweep = Sweep(GRID | {"eps": 1.0, "mu": 0})
    with monkeypatch.context() as patch:
        patch.setitem(QUANTITIES, "gmfpt", replace(QUANTITIES["gmfpt"], compute=fragile))
        data = run_sweep(sweep, tmp_path / "s").load()
    assert data.status.values.tolist() == [1, 4, 1, 1] and np.isnan(data.gmfpt[1])
    assert loaded(tmp_path / "s", "reasons").reason[1].item() == "gmfpt: ZeroDivisionError: no luck"
    store = Store.create(tmp_path / "s", sweep)
    assert filled(store).counts["computed"] == 1
    xr.testing.assert_allclose(loaded(tmp_path / "s").gmfpt, run_sweep(sweep).gmfpt, rtol=1e-8)
    assert set(loaded(tmp_path / "s", "reasons").reason.values) == {""}


def test_an_unused_axis_is_solved_once(monkeypatch):
    sizes = []

    def counted(batch, points):
        sizes.append(len(batch))
        return batch.gmfpt()

    monkeypatch.setitem(QUANTITIES, "gmfpt", replace(QUANTITIES["gmfpt"], compute=counted))
    data = run_sweep(Sweep({"geometry": ["disk", "annulus"], "eps": 1, "r_c": [0.1, 0.2, 0.3]}))
    assert sizes == [1, 3]
    assert_allclose(data.gmfpt.sel(geometry="disk"), 1 / 8 - np.log(np.sin(0.5)), rtol=1e-15)


def test_every_quantity_in_physical_units():
    """2 µm and 0.5 µm²/s make the unit of time 8 s."""
    grid = {"geometry": "channel", "eps": 1, "depth": 1, "r_frac": [0.5, 1], "theta": 1, "q": 0.5}
    grid |= {"mode": [1, 3], "searchers": 3, "exit": 1}
    rates = ("p", "death_rate", "reset_rate")
    options = {"heat": Heat(20, 5), "rtol": 1e-7}
    names = [name for name in QUANTITIES if name not in ("volume", "surface_area")]
    plain = run_sweep(Sweep(grid | {"t": [0.1, 1]} | dict.fromkeys(rates, 2), names, **options))
    units = Units(2, 0.5, "µm", "µm²/s")
    real = run_sweep(
        Sweep(
            grid | {"t": [0.8, 8]} | dict.fromkeys(rates, 0.25),
            names,
            units=units,
            **options,
        )
    )
    assert plain.status == real.status == 1
    assert_allclose([real.area, real.perimeter], [2 * np.pi * 4, (4 * np.pi + 2) * 2])
    assert_allclose(real.capture_rate, 0.5 * plain.capture_rate)
    assert_allclose(real.concentration, plain.concentration / 4, rtol=1e-7)
    assert_allclose(real.permeability, plain.permeability / 4, rtol=1e-7)
    with_lengths = {"area", "perimeter", "capture_rate", "concentration", "permeability"}
    for name in {*names} - with_lengths:
        power = {"1": 0, "degC": 0, "s": 1}.get(real[name].units)
        power = int(real[name].units[2:]) if power is None else power
        assert_allclose(real[name], plain[name] * 8.0**power, rtol=1e-7, err_msg=name)
        assert np.isfinite(real[f"{name}_error"]).all() and real[name].long_name
    assert (real.t.units, real.gmfpt.units, real.density.units, real.moment3.units) == (
        "s",
        "s",
        "s^-1",
        "s^3",
    )
    solution, flow = solve(Channel(1, 1)), solve_flow(Channel(1, 1))
    assert_allclose(plain.temperature, 5 + 15 * solution.survival([0.1, 1], [[0.5], [1]], 1), 1e-6)
    assert_allclose(plain.global_startup_velocity, flow.velocity(t=[0.1, 1]), rtol=1e-6)
    assert_allclose(plain.decay_rates, solution.decay_rates(3)[::2], rtol=1e-6)
    assert_allclose(
        [plain.flow_rate, plain.slip_length], [flow.flow_rate(), flow.slip_length()], 1e-6
    )


@pytest.mark.parametrize(
    ("units", "scale", "name"),
    [
        (Units(2000, 0.5, "nm", "um^2/s"), 8, "s"),
        (Units(2, 0.5, "micron", "μm2 s-1", "ms"), 8000, "ms"),
        (Units(1, 2, "m", time_unit="h"), 0.5, "h"),
    ],
)
def test_units_convert(units, scale, name):
    assert (units.time_scale, units.time_name) == (pytest.approx(scale), name)


def test_plain_xarray_opens_a_store_without_a_warning(finished, tmp_path):
    code = (
        "import sys, xarray as xr; d = xr.open_zarr(sys.argv[1]).load(); d.to_netcdf(sys.argv[2]);"
        "assert 'sweeps' not in sys.modules; print(d.gmfpt.sel(eps=0.1, r_c=0.7).item())"
    )
    command = [sys.executable, "-W", "error", "-c", code, finished, tmp_path / "copy.nc"]
    assert float(subprocess.check_output(command)) == pytest.approx(
        solve(Annulus(0.1, 0.7)).gmfpt()
    )


def test_provenance_names_nothing_of_the_machine(finished):
    attrs = loaded(finished).attrs
    assert attrs["format_version"] == 1 and "[grid]" in attrs["workflow"]
    assert "zarr" in json.loads(attrs["versions"]) and "10.1007" in attrs["citation"]
    text = (finished / "zarr.json").read_text()
    for private in (
        str(finished.parent),
        str(ROOT),
        f'"{getpass.getuser()}"',
        socket.gethostname(),
    ):
        assert private not in text


def test_a_cluster_gives_the_same_bytes_and_sends_no_results(client, tmp_path):
    sweep = Sweep(GRID | STARTS | {"t": [0.5], "mu": 0}, ["mfpt", "global_survival"])
    alone = run_sweep(sweep, tmp_path / "alone")
    reports = []

    class Watching(OnClient):
        def run(self, tasks, done, lost):
            super().run(tasks, lambda report: reports.append(report) or done(report), lost)

    store = Store.create(tmp_path / "shared", sweep)
    filled(store, Watching(client))
    assert files(tmp_path / "shared") == files(tmp_path / "alone")
    assert reports and all(report.columns is None for report in reports)
    xr.testing.assert_identical(run_sweep(sweep, client=client), alone.load())


def test_workers_that_cannot_do_the_job_are_named(client, tmp_path):
    odd, sound = client.nthreads()

    def pretend():
        from sweeps.execution import tasks

        tasks.true_release, tasks.release = tasks.release, lambda: "0.0.1"

    def stop_pretending():
        from sweeps.execution import tasks

        tasks.release = tasks.true_release

    client.run(pretend, workers=[odd])
    try:
        with pytest.raises(InputError, match=f"{odd} runs escape-sweeps 0.0.1") as caught:
            run_sweep(Sweep(GRID), tmp_path / "s", client)
    finally:
        client.run(stop_pretending, workers=[odd])
    assert sound not in str(caught.value)
    with pytest.raises(InputError, match=f"{sound} cannot see the store"):
        run_sweep(Sweep(GRID), "memory://only-here.zarr", client)


def test_only_what_is_missing_is_computed(tmp_path):
    sweep = Sweep(GRID)
    store = Store.create(tmp_path / "s", sweep)
    CACHE.clear()
    first = filled(store, part=(0, 2))
    half = loaded(tmp_path / "s")
    assert (half.status == 0).sum() == 8 and half.gmfpt.where(half.status == 0).isnull().all()
    second = filled(store)
    assert (first.counts["computed"], second.counts["computed"], second.counts["kept"]) == (
        16,
        8,
        16,
    )
    assert first.counts["builds"] == second.counts["builds"] == 1
    assert second.counts["hits"] > 0
    assert filled(store).counts["computed"] == 0


def test_what_is_not_ours_is_left_alone(store, tmp_path):
    (tmp_path / "thesis").mkdir()
    (tmp_path / "thesis" / "draft.tex").write_text("precious")
    xr.Dataset({"a": 1}).to_zarr(tmp_path / "other.zarr", consolidated=False)
    before = files(tmp_path)
    for target, cause in [
        (store, "different sweep"),
        (tmp_path / "thesis", "not empty"),
        (tmp_path / "thesis" / "draft.tex", "is a file"),
        (tmp_path / "other.zarr", "not an escape-sweeps store"),
        (tmp_path / "new.zarr.zip", "zip"),
    ]:
        with pytest.raises(InputError, match=cause):
            run_sweep(Sweep(GRID), target)
    assert files(tmp_path) == before


@pytest.mark.parametrize(
    "lengths",
    [
        (400, 2500, 1),
        (10**6, 1, 1),
        (1, 10**6, 1),
        (100, 100, 100),
        (3, 333_333, 1),
        (7, 11, 12_987),
    ],
)
def test_a_million_cells_make_few_files(lengths):
    axes = {
        name: np.linspace(0.01, 0.9, n)
        for name, n in zip(("eps", "r_c", "mu"), lengths, strict=True)
    }
    plan = Plan.of(Sweep({"geometry": "annulus", **axes}))
    assert len(plan) >= 8 and 4 * len(plan) + 30 < 1000
    assert sum(map(plan.set_count, range(len(plan)))) == np.prod(lengths)


def test_blocks_keep_each_exit_together():
    plan = Plan.of(
        Sweep(
            {"geometry": "annulus", "eps": np.linspace(0.1, 3, 200), "r_c": np.linspace(0, 1, 200)}
        )
    )
    assert plan.chunks["r_c"] == 200


def test_tasks_are_drawn_a_few_at_a_time(client):
    for runner in (InProcess(), OnClient(client)):
        drawn = []

        def endless(drawn=drawn):
            while True:
                drawn.append(1)
                yield int

        def stop(_):
            raise StopAsyncIteration

        with pytest.raises(StopAsyncIteration):
            runner.run(endless(), stop)
        assert len(drawn) <= 300


def test_a_grid_takes_ranges_and_keeps_arrays_as_given():
    given = np.linspace(0, 1, 11)
    grid = {"geometry": "annulus", "eps": 1, "r_c": {"start": 0, "stop": 1, "num": np.int64(11)}}
    sweep = Sweep(grid | {"mu": given})
    assert 0.7 in sweep.grid["r_c"] and sweep.grid["mu"].tolist() == given.tolist()
    given[0] = 5
    assert sweep.grid["mu"][0] == 0


@pytest.mark.parametrize("out", [None, "s"])
def test_the_best_of_a_text_axis(out, tmp_path):
    sweep = Sweep({"geometry": ["disk", "rectangle"], "eps": [1, 2], "depth": 1})
    data = run_sweep(sweep, out and tmp_path / out)
    assert data.gmfpt.idxmin("geometry").values.tolist() == ["disk", "disk"]
