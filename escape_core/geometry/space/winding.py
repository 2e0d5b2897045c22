"""From triangles, however damaged, to a smooth wall, by way of their winding number.

That number's gradient is the surface's inward normal. So it solves a Poisson equation, which a
Fourier transform solves and smooths at once (Poisson surface reconstruction).
"""

from itertools import product

import numpy as np
from scipy import fft, ndimage, sparse
from scipy.sparse.csgraph import connected_components

from escape_core.geometry.space.level_sets import Samples, Spline, dots, lengths, unit
from escape_core.numerics.arrays import Array

_USUAL_SMOOTHING = 0.04  # of 3 × volume / area, which is a ball's radius
_NODES_IN_A_WIDTH = 1.2
_WIDEST_HOLES = 0.25  # of the area
_MARGIN = 9  # nodes
_FLAT = "its triangles enclose no volume"


def _graph(first: Array, second: Array, size: int) -> Array:
    """The connected component of each node."""
    matrix = sparse.coo_array((np.ones(first.size, bool), (first, second)), (size, size))
    return np.asarray(connected_components(matrix, directed=False)[1])


def _area_vectors(corners: Array) -> Array:
    return np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]) / 2


def _sides(faces: Array) -> tuple[Array, Array, Array]:
    """The distinct edges; and, as [face, 3], which each side is and whether it runs upwards."""
    first, last = faces.astype(np.int64), np.roll(faces, -1, axis=1).astype(np.int64)
    size = int(faces.max()) + 1
    keys, numbers = np.unique(
        np.minimum(first, last) * size + np.maximum(first, last), return_inverse=True
    )
    return np.column_stack(np.divmod(keys, size)), numbers.reshape(faces.shape), first < last


def _oriented(vertices: Array, faces: Array) -> Array:
    """Each like its neighbours. Of the two ways, that which most of the area had is kept."""
    _, numbers, is_up = _sides(faces)
    shared = np.flatnonzero(np.bincount(numbers.ravel())[numbers.ravel()] == 2)
    one, other = shared[np.argsort(numbers.ravel()[shared], kind="stable")].reshape(-1, 2).T
    count = len(faces)
    differs = count * (is_up.ravel()[one] == is_up.ravel()[other])
    # Each face is a node as it stands, and a second one turned over.
    labels = _graph(
        np.concatenate([one // 3, one // 3 + count]),
        np.concatenate([other // 3 + differs, other // 3 + count - differs]),
        2 * count,
    )
    votes = np.bincount(labels[:count], lengths(_area_vectors(vertices[faces])), 2 * count)
    votes *= 1 + 1e-9 * np.arange(votes.size) / votes.size  # which breaks a tie
    is_turned = votes[labels[count:]] > votes[labels[:count]]
    return np.where(is_turned[:, None], faces[:, ::-1], faces)


def _open_edges(faces: Array) -> Array:
    """Those that a further face would need to close the surface, as [edge, end]."""
    edges, numbers, is_up = _sides(faces)
    excess = np.bincount(numbers.ravel(), 2 * is_up.ravel() - 1).astype(int)
    return np.repeat(np.where(excess[:, None] > 0, edges[:, ::-1], edges), np.abs(excess), axis=0)


def _closed(vertices: Array, faces: Array) -> Array:
    """As corners [triangle, 3, 3], with a fan over each hole."""
    vertices, merged = np.unique(vertices, axis=0, return_inverse=True)
    as_given, faces = faces, merged.ravel()[faces]
    # Equal vertices join a soup of triangles, but may also join what should stay apart.
    tries = [faces, merged.ravel()[_oriented(vertices[merged.ravel()], as_given)]]
    distinct = np.unique(np.sort(faces, axis=1), axis=0, return_index=True)[1]
    tries += [_oriented(vertices, faces), _oriented(vertices, faces[distinct])]
    proper = [each[np.all(each != np.roll(each, 1, axis=1), axis=1)] for each in tries]
    if not proper[0].size:
        raise ValueError(_FLAT)
    faces, edges = min(((each, _open_edges(each)) for each in proper), key=lambda x: len(x[1]))
    holes = _graph(edges[:, 0], edges[:, 1], len(vertices))[edges[:, 0]]
    sums = np.column_stack([np.bincount(holes, each) for each in vertices[edges[:, 0]].T])
    middles = sums[holes] / np.bincount(holes)[holes, None]
    fans = np.concatenate([vertices[edges], middles[:, None]], axis=1)
    if (
        lengths(_area_vectors(fans)).sum()
        > _WIDEST_HOLES * lengths(_area_vectors(vertices[faces])).sum()
    ):
        raise ValueError("its surface is wide open: close it")
    return np.concatenate([vertices[faces], fans])


def _divided(corners: Array, longest: float) -> tuple[Array, Array]:
    """Small parts of the triangles: their centres, and their area vectors."""
    centres, vectors = [], []
    while len(corners):
        sides = lengths(corners - np.roll(corners, -1, axis=1))
        is_small = sides.max(axis=1) <= longest
        centres.append(corners[is_small].mean(axis=1))
        vectors.append(_area_vectors(corners[is_small]))
        order = (sides[~is_small].argmax(axis=1)[:, None] + np.arange(3)) % 3
        a, b, c = np.moveaxis(np.take_along_axis(corners[~is_small], order[..., None], 1), 1, 0)
        middle = (a + b) / 2
        corners = np.concatenate([np.stack([a, middle, c], 1), np.stack([middle, b, c], 1)])
    return np.concatenate(centres), np.concatenate(vectors)


def _principal_axes(corners: Array) -> tuple[Array, Array]:
    """The surface's centre, and its axes as rows. They turn with it, and so does the grid."""
    points = ((corners + np.roll(corners, 1, axis=1)) / 2).reshape(-1, 3)
    weights = np.repeat(lengths(_area_vectors(corners)), 3)
    centre = weights @ points / weights.sum()
    points = points - centre
    axes = np.linalg.eigh((points.T * weights) @ points)[1].T
    axes *= np.where(weights @ (points @ axes.T) ** 3 < 0, -1, 1)[:, None]
    axes[0] *= np.sign(np.linalg.det(axes))
    return centre, axes


def _spectrum(indices: Array, vectors: Array, shape: list[int]) -> tuple[Array, Array]:
    """Of the winding number's spline coefficients; and the squared wave numbers."""
    first = indices.astype(int)
    within = indices - first
    densities = np.zeros((3, int(np.prod(shape))), np.float32)
    for corner in product((0, 1), repeat=3):
        shares = np.where(corner, within, 1 - within).prod(axis=1)
        nodes, back = np.unique(
            np.ravel_multi_index((first + corner).T, shape), return_inverse=True
        )
        densities[:, nodes] += [np.bincount(back, shares * each) for each in vectors.T]
    frequencies = [fft.fftfreq(shape[0]), fft.fftfreq(shape[1]), fft.rfftfreq(shape[2])]
    k = np.meshgrid(*(np.float32(2 * np.pi * x) for x in frequencies), indexing="ij", sparse=True)
    squares = k[0] ** 2 + k[1] ** 2 + k[2] ** 2
    spectrum = sum(1j * k[i] * fft.rfftn(densities[i].reshape(shape)) for i in range(3))
    for each in k:  # the spreading has smoothed as a linear spline does, and a cubic will follow
        spectrum /= np.sinc(each / (2 * np.pi)) ** 6
    return np.asarray(spectrum / np.maximum(squares, 1e-30)), squares


def wall_within(vertices: Array, faces: Array, smoothing: float, most_nodes: int) -> Spline:
    corners = _closed(vertices, faces)
    centre, axes = _principal_axes(corners)
    corners = (corners - centre) @ axes.T
    vectors = _area_vectors(corners)
    low, high = corners.min(axis=(0, 1)), corners.max(axis=(0, 1))
    thickness = abs(dots(corners[:, 0], vectors).sum()) / lengths(vectors).sum()
    if not thickness > 1e-4 * np.max(high - low):
        raise ValueError(_FLAT)
    finest = np.max(high - low) / 1000
    while np.prod((high - low) / finest + 2 * _MARGIN) > most_nodes:
        finest *= 1.05
    if 0 < smoothing < _NODES_IN_A_WIDTH * finest:
        share = _NODES_IN_A_WIDTH * finest / np.max(high - low)
        raise ValueError(f"smoothing must be at least {share:.2g} of its length, or be left out")
    if smoothing > thickness:
        raise ValueError("smoothing is too large for it")
    width = smoothing or _USUAL_SMOOTHING * thickness
    step = max(min(width, 0.1 * thickness) / _NODES_IN_A_WIDTH, finest)
    width = max(width / step, _NODES_IN_A_WIDTH)
    margin = np.ceil(_MARGIN * width / _NODES_IN_A_WIDTH / 1.5) + 1
    shape = [fft.next_fast_len(int(x + 2 * margin + 2)) for x in (high - low) / step]
    points, vectors = _divided((corners - low) / step + margin, 0.8)
    spectrum, squares = _spectrum(points, vectors, shape)
    gaussian = np.exp(-squares * np.float32(width**2 / 2))

    def filtered(response: Array) -> Array:
        field = fft.irfftn(spectrum * response, shape)
        return np.abs(field - np.median(field[0]))

    field = filtered(gaussian)
    is_hollow = ndimage.binary_fill_holes(field > 0.5) & (field <= 0.5)
    is_hollow = ndimage.binary_dilation(is_hollow, iterations=round(3 * width))
    field[is_hollow] = 1
    volume = float(np.minimum(field, 1).sum(dtype=float, where=field > 1e-4)) * step**3
    if not smoothing:  # twicing, which leaves a smooth surface where it is
        field = np.where(is_hollow, 1, filtered(gaussian * (2 - gaussian)))
    origin, steps = centre + (low - margin * step) @ axes, step * axes
    wall = Spline(-np.minimum(field, 1.15), origin, steps, volume)
    if not smoothing:
        wall.original = Samples(
            origin + points @ steps, unit(vectors @ axes), lengths(vectors) * step**2
        )
    return wall
