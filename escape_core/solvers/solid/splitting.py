"""Conforming subdivision of triangles and tetrahedra, by splitting some of their edges."""

from itertools import combinations

import numpy as np

from escape_core.numerics.arrays import Array

_BASE = 2**31


def edges_of(cells: Array) -> Array:
    """The distinct ones, as [edge, end]."""
    return np.column_stack(np.divmod(np.unique(edge_keys(cells)), _BASE))


def edge_keys(cells: Array) -> Array:
    """As [cell, pair of its vertices]."""
    pairs = cells[:, list(combinations(range(cells.shape[1]), 2))].astype(np.int64)
    return np.asarray(pairs.min(axis=2) * _BASE + pairs.max(axis=2))


def ranks_in(edges: Array, cells: Array) -> Array:
    """Where each edge of each cell stands in a list; past its end if it does not."""
    keys, wanted = edge_keys(edges)[:, 0], edge_keys(cells)
    order = np.argsort(keys)
    found = order[np.minimum(np.searchsorted(keys, wanted, sorter=order), keys.size - 1)]
    return np.where(keys[found] == wanted, found, keys.size)


def split(cells: Array, labels: Array, edges: Array, first: int) -> tuple[Array, Array]:
    """Edge i gets the vertex ``first + i``. All cells split in that order, and so still fit."""
    pairs = np.array(list(combinations(range(cells.shape[1]), 2)))
    done = [(cells[:0], labels[:0])] if len(edges) else [(cells, labels)]
    while len(cells) and len(edges):
        ranks = ranks_in(edges, cells)
        is_split = ranks.min(axis=1) < len(edges)
        done.append((cells[~is_split], labels[~is_split]))
        ends, middles = pairs[ranks[is_split].argmin(axis=1)], first + ranks[is_split].min(axis=1)
        cells, labels = np.tile(cells[is_split], (2, 1)), np.tile(labels[is_split], 2)
        cells[np.arange(len(cells)), ends.T.ravel()] = np.tile(middles, 2)
    all_cells, all_labels = map(np.concatenate, zip(*done, strict=True))
    return all_cells, all_labels
