"""Forming and solving G for a batch of parameter sets, in pieces of bounded memory."""

from functools import lru_cache

import numpy as np

from escape_core.numerics.arrays import Array
from escape_core.numerics.nested_solve import Nested, by_lapack, by_ldl, suits_ldl
from escape_core.numerics.rows import pieces, runs
from escape_core.solvers.modes.arcs import ExitArcs
from escape_core.solvers.modes.galerkin import ARC_NODES, Layout, Matrices, arc_step
from escape_core.solvers.modes.mode_nodes import Nodes
from escape_core.solvers.modes.unknowns import Unknowns

_LARGEST_BETWEEN = 48  # basis size; the tables of a larger one would fill the cache
# A row costs 24 times as much between tables. An arc's own repays from this many rows × size².
_TABLE_REPAID = 2500
_MOST_ENTRIES = 2**19  # of small matrices that are formed at once, so that they stay in the cache


def _table_keys(exits: ExitArcs, size: int, rows: int, *, smooth_in_arc: bool) -> Array:
    """For each set, the first with its layout; or -1 - its `arc_step`, if that is crowded."""
    layouts = np.hstack([exits.arcs, exits.at - exits.at[:, :1]])
    new = np.append(True, (layouts[1:] != layouts[:-1]).any(axis=1))
    keys = np.flatnonzero(new)[np.cumsum(new) - 1]
    if (
        exits.count == 1
        and smooth_in_arc
        and size <= _LARGEST_BETWEEN
        and new.sum() > ARC_NODES.size
    ):
        steps = arc_step(exits.arcs[:, 0])
        arcs, sets = (np.bincount(each + 1)[steps + 1] for each in (steps[new], steps))
        crowded = (arcs > ARC_NODES.size) & (sets * rows * size**2 < _TABLE_REPAID * arcs)
        keys = np.where(crowded & (steps >= 0), -1 - steps, keys)
    return keys


def solve_galerkin(
    exits: ExitArcs,
    unknowns: Unknowns,
    nodes: Nodes,
    symbols: Array,
    sides: Array,
    *,
    vectors: bool,
    smooth_in_arc: bool,
    compiled: bool,
    counting: bool = False,
) -> Nested:
    """For symbols [set, p, real or imaginary part, node] and right-hand sides [set, r, unknown].

    The problems of the result are (parameter set, p), flattened.
    """
    sets, each, parts, width = symbols.shape
    count = sets * each
    cuts = unknowns.cuts
    entries = unknowns.entries
    symbols = symbols.reshape(count, parts, width)
    keys_by_set = _table_keys(exits, unknowns.count, each * parts, smooth_in_arc=smooth_in_arc)
    row = np.repeat(np.arange(sets), each)
    keys = keys_by_set[row, None]
    arcs = exits.arcs[row, 0]

    @lru_cache(maxsize=1)  # a table may be too large for the shared cache
    def matrices(key: int) -> Matrices:
        layout = Layout.of(exits, unknowns, max(key, 0))
        solves = each * np.count_nonzero(keys_by_set == key)
        if key < 0:
            return layout.matrices_between(-1 - key, nodes, solves)
        return layout.matrices(nodes, solves * parts, solves)

    uses_ldl = compiled and suits_ldl(count, unknowns.count)
    step = _MOST_ENTRIES * (1 if uses_ldl else 8) // (entries * parts)
    solved = []
    for piece in pieces(count, step):
        piece_symbols = symbols[piece]
        packed = np.empty((len(piece_symbols), parts, entries))
        for run in runs(keys[piece]):
            rows = piece_symbols[run].reshape(-1, width)
            key = int(keys[piece][run.start, 0])
            packed[run] = matrices(key)(rows, np.repeat(arcs[piece][run], parts)).reshape(
                -1, parts, entries
            )
        if uses_ldl:
            solved.append(by_ldl(packed, sides[row[piece]], cuts, vectors=vectors))
        else:
            solved.append(by_lapack(packed, sides[row[piece]], cuts, counting=counting))
    return Nested(
        np.concatenate([part.forms for part in solved], axis=1),
        np.concatenate([part.solutions for part in solved], axis=1) if vectors else np.empty(0),
        np.concatenate([part.negatives for part in solved]),
    )
