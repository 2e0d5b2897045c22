"""Random pairs of features from the support table, and what must hold for every one of them.

No property needs a reference value. Each returns a word for what happened, or fails an assertion.
`python tests/combinations.py FIRST LAST` runs those seeds, and counts the outcomes.
"""

import runpy
import sys
import traceback
import warnings
from collections import Counter
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from escape_core import Ball, Spot, solve
from escape_core.geometry.base import GEOMETRIES
from escape_core.geometry.caps import Centres
from escape_core.geometry.tracing import Tracing
from escape_core.requests import REQUESTS
from sweeps import InputError, Sweep
from sweeps.grid.quantities import QUANTITIES
from sweeps.grid.quantity import START
from sweeps.reading.outlines.collection import Outlines
from sweeps.storage.results import Status
from workflows.single.point import answer, geometry_of

TABLE = runpy.run_path(str(Path(__file__).parents[1] / "docs" / "support_table.py"))
RTOL = 1e-4
ARGUMENTS = {
    "t": 0.6,
    "q": 0.3,
    "p": 0.7,
    "mode": 2,
    "searchers": 2,
    "death_rate": 0.5,
    "reset_rate": 0.4,
    "exit": 1,
}
NAMES = """gmfpt mfpt global_moment2 std mean_variance survival global_density global_quantile
    laplace_survival decay_rate decay_rates tail_prefactor splitting global_splitting
    conditional_mfpt global_exit_density capture_rate global_fastest_mean escape_probability
    reset_mfpt decay_rate_narrow slip_length flow_rate startup_velocity area
    occupancy recovery concentration permeability""".split()  # noqa: SIM905
# Mean times have the most solvers. Functions of time are slow among caps.
WEIGHTS = {"gmfpt": 6, "mfpt": 6, "splitting": 3, "decay_rates": 2, "global_fastest_mean": 0.3}
WEIGHTS |= {"recovery": 3, "occupancy": 2, "concentration": 2, "permeability": 0.5}
_SCALED = ("eps", "kappa", "kappa_far", "mu", "at", "at_2", "eps_2", "trap_radius", "aspect", "phi")
_SCALED += ("region_radius", "region_partition", "spot_radius", "k_on")
_PLACED = ("trap", "region", "spot")


@dataclass(frozen=True)
class Case:
    axes: dict
    start: dict
    quantities: tuple

    def __repr__(self):
        shown = {n: "…" if isinstance(x, Tracing) else x for n, x in self.axes.items()}
        return f"Case({shown}, {self.start}, {self.quantities})"

    @property
    def kind(self):
        return GEOMETRIES[self.axes["geometry"]]

    def changed(self, **axes):
        return replace(self, axes={n: x for n, x in (self.axes | axes).items() if x is not None})

    def sweep(self, **more):
        own = {axis for name in self.quantities for axis in QUANTITIES[name].axes}
        grid = self.axes | (self.start if START in own else {})
        grid |= {axis: x for axis, x in ARGUMENTS.items() if axis in own} | more
        if "outline" in grid:
            grid["outline"] = Outlines({"shape": grid["outline"]}, is_single=True)
        if "centres" in grid:
            grid["centres"] = np.array(grid["centres"].points)
        return Sweep(grid, self.quantities, rtol=RTOL)

    def solved(self, **more):
        """The results, or None if the sweep is refused."""
        try:
            results = answer(self.sweep(**more))
        except InputError as error:
            assert "no valid point" in str(error) or "outside the domain" in str(error), error
            return None
        assert Status.FAILED not in results.status, results.reason
        assert np.all((results.status == Status.OK) | (results.reason != ""))
        return results

    def shape(self):
        sweep = self.sweep()
        return geometry_of(sweep.grid, sweep.scaling)


def _start(rng, axes):
    """Mostly inside, in any of the shape's forms."""
    kind = GEOMETRIES[axes["geometry"]]
    if kind.is_separable and np.isfinite(axes.get("r_c", 0)):
        span = np.pi if kind.dimension == 3 else 2 * axes.get("phi", np.pi)
        start = {"r_frac": rng.choice([rng.uniform(0.2, 0.9), 1], p=[0.9, 0.1])}
        start["theta"] = rng.uniform(0, span)
        frame = kind.frame(TABLE["selection"](axes, []).sets)
        r = float(frame.radii(start["r_frac"]))
        x, y = map(float, frame.to_plane(r, start["theta"]))
        in_space = {"x": x, "y": y} if kind.dimension == 2 else {"x": x, "y": 0.0, "z": y}
        return [start, {"r": r, "theta": start["theta"]}, in_space][rng.integers(3)]
    if kind.is_separable:
        return {"r": rng.uniform(1.1, 1.6), "theta": rng.uniform(0, np.pi)}
    start = {"x": rng.uniform(-0.6, -0.25), "y": rng.uniform(-0.4, 0.4)}
    return start | ({"z": rng.uniform(0.05, 0.4)} if kind.dimension == 3 else {})


def random_case(rng):
    """Nine in ten are valid, since the others show little."""
    wants_valid = rng.random() < 0.9
    while True:
        features = rng.choice(list(TABLE["FEATURES"]), 2, replace=False)
        axes = TABLE["example"](rng.choice(list(TABLE["SHAPES"])[:-2]), *features)
        axes |= {n: axes[n] * rng.uniform(0.8, 1.2) for n in _SCALED if n in axes}
        if "trap_radius" in axes:
            axes["trap_kappa"] = rng.choice([np.inf, 0, 3])
        if "region_radius" in axes and rng.random() < 0.5:
            axes["region_permeability"] = np.inf
        if "start" not in axes and rng.random() < 0.3 * bool({"region_radius", "k_on"} & {*axes}):
            axes["start"] = "region" if "region_radius" in axes else "equilibrium"
        if "mu" in axes:
            axes["mu"] *= rng.choice([-0.7, 1, 7])
        if axes.get("r_c") == 0.3 and "trap_radius" not in axes:
            axes["r_c"] = rng.choice([0.3, 0, 1, 1.8], p=[0.5, 0.15, 0.1, 0.25])
        if "phi" in axes and rng.random() < 0.4:
            axes["phi"] = np.pi
        if axes["geometry"] == "channel":
            axes["lid"] = rng.choice(["no_slip", "free"])
        names = [n for n in NAMES if axes["geometry"] == "channel" or not REQUESTS[n].is_flow]
        weights = np.array([WEIGHTS.get(name, 1) for name in names])
        quantities = rng.choice(names, 2, replace=False, p=weights / weights.sum()).tolist()
        chosen = TABLE["selection"](axes, quantities, RTOL)
        if chosen.geometry.needs_solid(chosen.sets)[0]:
            continue  # it takes seconds, and has its own random problems in the benchmark
        if not wants_valid or not chosen.invalid:
            return Case(axes, _start(rng, axes), tuple(quantities))


def _pairs(results, name, index=...):
    return results.numbers[name][index], results.numbers[f"{name}_error"][index]


def _agree(name, one, other):
    """Within the two error estimates, and a little for a change of 1e-9."""
    (first, first_error), (second, second_error) = one, other
    assert np.array_equal(np.isnan(first), np.isnan(second)), (name, first, second)
    with np.errstate(invalid="ignore"):
        allowed = first_error + second_error + 1e-6 * np.maximum(np.abs(first), 1e-3)
        assert not np.any(np.abs(first - second) > allowed), (name, first, second, allowed)


def _same(case, other, skipped=(), exits=(1, 1)):
    asked = [{"exit": each} if "exit" in _own_axes(case) else {} for each in exits]
    first, second = case.solved(**asked[0]), other.solved(**asked[1])
    assert (first is None) == (second is None), other
    if first is None:
        return "refused"
    for name in (name for name in case.quantities if name not in skipped):
        _agree(name, _pairs(first, name), _pairs(second, name))
    return "agreed" if first.status != Status.UNCONVERGED else "agreed, but flagged"


def _own_axes(case):
    return {axis for name in case.quantities for axis in QUANTITIES[name].axes}


def _is_declared_unused(case, name):
    """The manual's rules, written out again."""
    axes = case.axes
    is_uniform = case.quantities == ("gmfpt",)
    is_whole = np.isinf(axes["eps"])
    has_holes = bool(getattr(axes.get("outline"), "holes", ()))
    if name == "kappa_far":
        return not (has_holes or axes.get("r_c", 0) > 0 or axes["geometry"] == "rectangle")
    if name in ("kappa", "mu") and axes.get("r_c") == 1:  # a ring has no width
        return True
    if name == "phi":  # with the whole arc as its exit, nothing depends on the angle
        return is_whole and not {"trap_radius", "region_radius", "spot_x"} & axes.keys()
    if name.startswith("spot_"):
        return not is_uniform
    if name != "at":
        return False
    is_symmetric = axes["geometry"] in ("disk", "annulus", "ball", "shell", "channel")
    is_symmetric |= axes.get("phi") == np.pi
    is_plain = not {"at_2", "trap_x", "trap_z"} & axes.keys()
    return is_whole or (is_uniform and is_symmetric and is_plain)


def every_parameter_counts(case, rng):
    """It changes the answer, is refused, or is declared unused."""
    is_open = np.isinf(case.axes.get("r_c", 0))
    case = replace(case, quantities=("splitting" if is_open else rng.choice(["gmfpt", "mfpt"]),))
    numbers = [
        n for n, x in case.axes.items() if isinstance(x, int | float) and 0 < abs(x) < np.inf
    ]
    if not numbers:
        return "nothing to change"
    name = rng.choice(numbers)
    value = case.axes[name]
    other = case.changed(**{name: value + 1 if name in ("pores", "seed") else 0.8 * value})
    first, second = case.solved(), other.solved()
    if first is None or second is None:
        return "refused"
    (quantity,) = case.quantities
    if first.numbers[quantity] != second.numbers[quantity] or first.numbers[quantity] in (0, 1):
        return "changed"
    is_neutral = name == "kappa_far" and is_open
    assert is_neutral or _is_declared_unused(case, name), name
    return "declared unused"


def _if_valid(case, other, skipped):
    chosen = TABLE["selection"](other.axes, list(other.quantities))
    if not (chosen.invalid or chosen.geometry.needs_solid(chosen.sets)[0]):
        yield case, other, skipped


def _switches(case):
    """Pairs of cases, a hair apart, that need different solvers or forms; and what may differ."""
    axes = case.axes
    kind = case.kind
    along = "trap_z" if kind.dimension == 3 else "trap_x"
    even_modes = ("decay_rates", "decay_rate_narrow", "slip_length")
    has_one_exit = not {"at_2", "pores", "centres"} & axes.keys() and np.isfinite(axes["eps"])
    if "trap_radius" in axes and not {along, "at"} & axes.keys():  # `at` needs the symmetry
        yield case, case.changed(**{along: 1e-9}), ()
    if "trap_radius" not in axes:
        yield case, case.changed(trap_radius=0, trap_x=0.1), ()
    has_one_mesh = axes.get("r_c", 0) != 1 and (has_one_exit or kind.dimension == 2)
    for name in ("region", "spot"):
        moved = along.replace("trap", name)
        if has_one_mesh and f"{name}_radius" in axes and not {moved, "at"} & axes.keys():
            yield from _if_valid(case, case.changed(**{moved: 1e-9}), even_modes)
    if "region_radius" not in axes:
        yield case, case.changed(region_radius=0, region_partition=3), ()
        yield from _if_valid(case, case.changed(region_radius=0.62), even_modes)
    if "k_on" not in axes:
        yield case, case.changed(k_on=0, k_off=1), ()
        yield from _if_valid(case, case.changed(k_on=1e-7, k_off=200), ())
    is_meshable = axes.get("r_c", 0) < 1 and (has_one_exit or kind.dimension == 2)
    is_meshable &= "at" not in axes or kind.takes("at")  # a trap would make `at` matter
    if "trap_radius" not in axes and is_meshable and not {*even_modes} & {*case.quantities}:
        shape = next(
            n for n, (x, _) in TABLE["SHAPES"].items() if x["geometry"] == axes["geometry"]
        )
        place = {f"trap_{n}": x for n, x in TABLE["SHAPES"][shape][1].items()}
        yield case, case.changed(trap_radius=1e-9, trap_kappa=0, **place), ()
    if has_one_exit:
        yield case, case.changed(pores=1), ()
    if has_one_exit and kind.takes_more_exits and "at" not in axes:
        needs_one_cap = {"trap_radius", "region_z", "spot_z"} & axes.keys() or axes.get("r_c") == 1
        may_be_refused = kind.dimension == 3 and needs_one_cap
        if not may_be_refused and not {*even_modes} & {*case.quantities}:
            yield case, case.changed(at_2=0.5, eps_2=0.1, kappa_2=1e-9), ()
            yield case, case.changed(at_2=0.5, eps_2=0.1, kappa_2=0), ()
    if axes.get("phi") == np.pi and "at" not in axes and "decay_rates" not in case.quantities:
        is_cut = "trap_radius" in axes and along not in axes
        yield from [] if is_cut else [(case, case.changed(phi=np.pi - 1e-9), ())]
    is_plain = not {"mu", "at", "seed", "centres"} & axes.keys() and "x" in case.start
    if axes["geometry"] in ("disk", "ball") and is_plain and (has_one_exit or kind.dimension == 2):
        general = case.changed(geometry="ellipse" if kind.dimension == 2 else "spheroid", aspect=1)
        if "decay_rate_narrow" not in case.quantities:
            yield case, general, ("decay_rates",) if kind.dimension == 2 else ()


def a_hair_changes_nothing(case, rng):
    switches = list(_switches(case))
    if not switches or TABLE["selection"](case.axes, list(case.quantities)).invalid:
        return "nothing to change"
    return _same(*switches[rng.integers(len(switches))])


def _mirrored(case):
    """About the first exit. An exit keeps its number."""
    axes = case.axes
    kind = case.kind
    span = 2 * axes.get("phi", np.pi)

    def image(x, y):
        if kind.is_separable and not kind.is_round:
            return 2 * np.pi - x, y
        z = np.exp(1j * span) * complex(x, -y)
        return z.real, z.imag if span < 2 * np.pi else -y

    changes = {name: 2 * np.pi - axes[name] for name in ("at", "at_2") if name in axes}
    for x, y in ((f"{name}_x", f"{name}_y") for name in _PLACED if f"{name}_x" in axes):
        changes[x], changes[y] = image(axes[x], axes[y])
    if "spot_radius" in axes and "spot_x" not in axes:
        changes["spot_x"], changes["spot_y"] = image(0, 0)
    start = dict(case.start)
    if "theta" in start:
        start["theta"] = span - start["theta"]
    else:
        start["x"], start["y"] = image(start["x"], start["y"])
    return replace(case.changed(**changes), start=start)


def _relisted(case, rng):
    """An outline turned and moved, from another first point, and perhaps backwards."""
    turn = np.exp(1j * rng.uniform(0, 2 * np.pi))
    shift = complex(*rng.uniform(-3, 3, 2))

    def moved(x, y):
        z = turn * complex(x, y) + shift
        return z.real, z.imag

    def ring(points):
        listed = np.roll([moved(*each) for each in points], rng.integers(len(points)), axis=0)
        return listed[:: rng.choice([-1, 1])]

    axes = case.axes
    x, y = rng.uniform(-1.6, 1.6, 2)
    placed = case.changed(at=None, at_2=None, eps_2=None, exit_x=x, exit_y=y)
    tracing = axes["outline"]
    changes = {"outline": Tracing.of(ring(tracing.points), map(ring, tracing.holes))}
    changes["exit_x"], changes["exit_y"] = moved(x, y)
    for x, y in ((f"{name}_x", f"{name}_y") for name in _PLACED if f"{name}_radius" in axes):
        changes[x], changes[y] = moved(axes.get(x, 0), axes.get(y, 0))
    start = dict(zip("xy", moved(case.start["x"], case.start["y"]), strict=True))
    return placed, replace(placed.changed(**changes), start=start)


def _relabellings(case, rng):
    axes = case.axes
    geometry = axes["geometry"]
    if geometry == "outline":
        yield *_relisted(case, rng), (), (1, 1)
    elif case.kind.dimension == 2:
        count = axes.get("pores", 1)
        yield case, _mirrored(case), (), (min(count, 2), count)
    if geometry == "revolved":
        higher = Tracing.of(np.add(axes["outline"].points, [0, 2]))
        lifted = {f"{n}_z": axes.get(f"{n}_z", 0) + 2 for n in _PLACED if f"{n}_radius" in axes}
        start = case.start | {"z": case.start["z"] + 2}
        yield case, replace(case.changed(outline=higher, **lifted), start=start), (), (1, 1)
    if geometry == "channel" and np.isinf(axes["eps"]) and "trap_x" in axes:
        start = {n: x + 2.5 * (n in ("x", "theta")) for n, x in case.start.items()}
        shifted = {f"{n}_x": axes.get(f"{n}_x", 0) + 2.5 for n in _PLACED if f"{n}_radius" in axes}
        yield case, replace(case.changed(**shifted), start=start), (), (1, 1)
    if axes.get("pores") == 3 and case.kind.takes("pores") and "seed" not in axes:
        if case.kind.dimension == 2:
            first = axes.get("at", np.pi) if case.kind.takes("at") else np.pi
            listed = {f"at_{j}": first + 2 * np.pi * (j - 1) / 3 for j in (2, 3)}
            listed |= {f"{n}_{j}": axes[n] for n in ("eps", "kappa") if n in axes for j in (2, 3)}
            if not {"at_2", "at"} & axes.keys():
                yield case, case.changed(pores=None, **listed), ("decay_rates",), (3, 3)
        elif not TABLE["selection"](axes, []).invalid:
            backwards = Centres.of(Ball(axes["eps"], pores=3).caps().centres[::-1])
            yield case, case.changed(pores=None, centres=backwards), (), (1, 3)
    if "region_radius" in axes:
        second = {f"{n}_2": x for n, x in axes.items() if n.startswith("region_")}
        absent = {n: None for n in axes if n.startswith("region_")} | {"region_radius": 0}
        start = {"start": "region 2"} if axes.get("start") == "region" else {}
        yield case, case.changed(**absent | second | start), (), (1, 1)
    if "trap_radius" in axes:
        second = {f"{n}_2": x for n, x in axes.items() if n.startswith("trap_")}
        absent = {n: None for n in axes if n.startswith("trap_")} | {"trap_radius": 0}
        number = axes.get("pores", 1) + ("at_2" in axes) + 1
        yield case, case.changed(**absent | second), (), (number, number + 1)
    if (
        case.kind.dimension == 3
        and "x" in case.start
        and not {"at_2", "pores", "centres"} & {*axes}
    ):
        x, y = case.start["x"], case.start["y"]
        yield case, replace(case, start=case.start | {"x": -y, "y": x}), (), (1, 1)


def listing_changes_nothing(case, rng):
    """Nor does mirroring, turning or renumbering."""
    options = list(_relabellings(case, rng))
    return _same(*options[rng.integers(len(options))]) if options else "nothing to change"


def shares_add_up(case, rng):
    """To 1, and with the mean times by exit to the mean time."""
    is_open = np.isinf(case.axes.get("r_c", 0))
    prefix = "" if is_open else rng.choice(["", "global_"])
    names = [f"{prefix}splitting", f"{prefix}conditional_mfpt", "gmfpt" if prefix else "mfpt"]
    case = replace(case, quantities=tuple(names[: 1 if is_open or rng.random() < 0.6 else 3]))
    axes = case.axes
    pores = 3 if "centres" in axes else axes.get("pores", 1)
    results = case.solved(exit=np.arange(1 + pores + ("at_2" in axes) + ("trap_radius" in axes)))
    if results is None or results.status == Status.INVALID:
        return "refused"
    shares, errors = _pairs(results, names[0])
    _agree("sum", (shares.sum(), errors.sum()), (1.0, 0.0))
    if len(case.quantities) == 3:
        times, time_errors = np.nan_to_num(_pairs(results, names[1]), posinf=1e300)
        mean = shares @ times, errors @ times + shares @ time_errors
        _agree("mean", mean, _pairs(results, names[2]))
    return "agreed"


def _by_solve(solution, name, start, spread):
    plain = name.removeprefix("global_")
    arguments = [ARGUMENTS[axis] for axis in QUANTITIES[name].axes if axis != START]
    point = start if START in QUANTITIES[name].axes else {}
    if REQUESTS[name].follows_start:
        point = point | {"start": spread}
    if plain == "moment2":
        return solution._estimate("moment", 2, **point)
    if plain.startswith("decay_rate") and plain != "decay_rate_narrow":
        return solution._estimate("decay_rates", *arguments)[-1]
    return solution._estimate(plain, *arguments, **point) if hasattr(solution, plain) else None


def a_sweep_equals_solve(case, rng):
    chosen = TABLE["selection"](case.axes, list(case.quantities), RTOL)
    results = case.solved()
    if results is None:
        return "refused"
    assert (results.status == Status.INVALID) == bool(chosen.reason[0])
    shape = case.shape()
    start = dict(case.start)
    if "r_frac" in start:
        start["r"] = float(shape.frame(shape.parameter_sets()).radii(start.pop("r_frac")))
    spread = case.axes.get("start", "uniform")
    if spread == "spot":
        spread = Spot(**{n[5:]: x for n, x in case.axes.items() if n.startswith("spot_")})
    for name in case.quantities:
        try:
            estimate = _by_solve(solve(shape, rtol=RTOL), name, start, spread)
        except ValueError:
            assert not chosen.solver[name][0] and np.isnan(results.numbers[name])
            continue
        if estimate is not None:
            _agree(name, _pairs(results, name), (estimate.value, estimate.error))
    return "agreed"


def company_changes_nothing(case, rng):
    """A value does not depend on the other values that are asked for with it."""
    alone = replace(case, quantities=case.quantities[:1])
    (name,) = alone.quantities
    if (expected := alone.solved()) is None or case.solved() is None:
        return "refused"
    own = _own_axes(case)
    more = {axis: [x, 1 if axis == "mode" else 0 if axis == "exit" else 3 * x]
            for axis, x in ARGUMENTS.items() if axis in own}  # fmt: skip
    if START in own:  # with the centre, and places outside
        more |= {
            axis: list(dict.fromkeys([x, 0.0, 0.5 if axis == "r_frac" else 7.0]))
            for axis, x in case.start.items()
        }
    neighbours = {"eps": 0.3, "mu": 0.0, "pores": 1, "trap_radius": 0.0, "kappa": np.inf}
    neighbours |= {"region_radius": 0.0, "k_on": 0.0, "start": "uniform", "spot_radius": 0.9}
    axis = rng.choice([each for each in neighbours if each in case.axes])
    more[axis] = [case.axes[axis], neighbours[axis]]
    if case.axes["geometry"] in ("rectangle", "ellipse") and "x" in case.start:
        more["geometry"] = [case.axes["geometry"], "disk"]
    results = case.solved(**more)
    first = (0,) * results.numbers[name].ndim
    _agree(name, _pairs(expected, name), _pairs(results, name, first))
    return "agreed"


PROPERTIES = (
    every_parameter_counts,
    a_hair_changes_nothing,
    listing_changes_nothing,
    shares_add_up,
    a_sweep_equals_solve,
    company_changes_nothing,
)


def check(seed):
    """The seed's property, on the first case to which it applies; and the outcome."""
    rng = np.random.default_rng(seed)
    holds = PROPERTIES[seed % len(PROPERTIES)]
    while True:
        case = random_case(rng)
        try:
            outcome = holds(case, rng)
        except Exception as error:
            error.add_note(f"seed {seed}: {holds.__name__} in {case}")
            raise
        if outcome != "nothing to change":
            return holds.__name__, outcome


if __name__ == "__main__":
    warnings.simplefilter("error", RuntimeWarning)
    outcomes = Counter()
    for each in range(*map(int, sys.argv[1:])):
        try:
            outcomes[check(each)] += 1
        except Exception:
            outcomes[PROPERTIES[each % len(PROPERTIES)].__name__, "FAILED"] += 1
            print(traceback.format_exc(limit=-2), flush=True)
    for (name, outcome), count in sorted(outcomes.items()):
        print(f"{name}: {outcome}: {count}")
    sys.exit(any(outcome == "FAILED" for _, outcome in outcomes))
