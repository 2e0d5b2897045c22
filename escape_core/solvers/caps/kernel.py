"""A sum over all harmonics, Σ_(n>=1) (2n + 1)/4π × g(n) P_n(cos γ), as a table in the chord.

It is the field, at the angle γ, of a point source on the sphere. A smooth cut-off at n ≈ 200/γ
leaves it unchanged, and beyond the first modes the sum fades into an integral.
"""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from numpy.polynomial import chebyshev, legendre, polynomial

from escape_core.numerics import special
from escape_core.numerics.arrays import Array
from escape_core.numerics.quadrature import Panels
from escape_core.solvers.modes.mode_nodes import Nodes
from escape_core.solvers.modes.mode_sums import FADE_PHASE, PANEL_PHASE, fade

_TERMS = 14
_PANELS = 4  # to an octave
_UNIT = np.cos(np.pi * (np.arange(_TERMS) + 0.5) / _TERMS)
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_UNIT, _TERMS - 1))
_CUT_FROM = 70.0  # in nγ; the poles of g that lie further out are too far from the axis to matter
_PLAIN_MODES = 130  # enough that no γ above π/2 needs the integral
_FADE = 42
_TABLE_BITS = 6  # of a squared chord, which number the panels within its octave
_POWERS = 7


@dataclass(frozen=True)
class Symbol:
    """A smooth function g of the mode number."""

    nodes: Nodes
    values: Array

    def at(self, n: Array) -> Array:
        """At ascending n."""
        if not np.iscomplexobj(self.values):
            return self.nodes.sample(self.values[None], n)[0]
        real, imaginary = self.nodes.sample(np.array([self.values.real, self.values.imag]), n)
        return real + 1j * imaginary


def _chords(panels: Array, per_octave: int) -> Array:
    """The nodes of some panels, as [panel, node]. Panel 0 ends at the antipode."""
    return np.asarray(2 ** (1 - (panels[:, None] + (1 + _UNIT) / 2) / per_octave))


def _legendre(n: Array, angles: Array) -> Array:
    """P_n for large real n, as [n, angle], up to the angle π/2."""
    nu, theta = np.broadcast_arrays(n[:, None] + 0.5, angles)
    values = np.empty(nu.shape)
    near = nu * np.sin(theta) < special.LEGENDRE_ENVELOPE_FROM
    values[near] = special.legendre_near_pole(nu[near], theta[near])
    envelope = special.legendre_envelope(nu[~near], theta[~near])
    values[~near] = (envelope * np.exp(1j * nu[~near] * theta[~near])).real
    return np.asarray(values / np.sqrt(nu))


@lru_cache(maxsize=1024)
def _octave(nodes: Nodes, octave: int) -> Array:
    """From a symbol's values to the Chebyshev series on its panels, as [panel, term, node]."""
    chords = _chords(_PANELS * octave + np.arange(_PANELS), _PANELS).ravel()
    angles = 2 * np.arcsin(chords / 2)
    plain = nodes.direct + _PLAIN_MODES
    n = np.arange(1.0, plain + _FADE + 1)
    terms = legendre.legvander(1 - chords**2 / 2, n.size).T[1:] * fade(n, plain, _FADE)[:, None]
    if octave or angles.min() < np.pi / 2:
        edges = [plain + _FADE * third / 3 for third in range(4)]
        is_short = angles < np.pi / 2
        while edges[-1] < nodes.direct + (_CUT_FROM + FADE_PHASE) / angles.min():
            edges.append(edges[-1] + min(edges[-1], 1.5 * PANEL_PHASE / angles[is_short].max()))
        panels = Panels(np.array(edges))
        further = np.zeros((panels.points.size, angles.size))
        further[:, is_short] = _legendre(panels.points, angles[is_short])
        further *= (panels.weights * (1 - fade(panels.points, plain, _FADE)))[:, None]
        n = np.append(n, panels.points)
        ascending = np.argsort(n, kind="stable")
        n = n[ascending]
        terms = np.vstack([terms, further])[ascending]
    cut_off = fade((n[:, None] - nodes.direct) * angles, _CUT_FROM, FADE_PHASE)
    terms *= cut_off * (n[:, None] + 0.5) / (2 * np.pi)
    weights = np.zeros((nodes.n.size, angles.size))
    for points, columns, matrix in nodes.blocks(n):
        weights[columns] += matrix @ terms[points]
    return np.asarray(_TO_SERIES @ weights.T.reshape(_PANELS, _TERMS, -1))


@lru_cache(maxsize=16)
def _to_table(per_octave: int) -> Array:
    """From one octave's Chebyshev series to its part of a `Kernel`'s table."""
    unit = chebyshev.chebpts1(_POWERS)
    count = 2**_TABLE_BITS
    mantissas = 1 + (np.arange(count)[:, None] + (1 + unit) / 2) / count
    squares = np.vstack([mantissas / 4, mantissas / 2])
    panels, shares = np.divmod(-np.log2(squares) / 2 * per_octave, 1)
    terms = chebyshev.chebvander(2 * shares - 1, _TERMS - 1)
    values = (panels[..., None] == np.arange(per_octave))[..., None] * terms[:, :, None]
    values = values.reshape(*squares.shape, -1)
    powers = np.linalg.solve(polynomial.polyvander(unit, _POWERS - 1), values)
    return np.asarray(powers.reshape(squares.size, -1).T)


@dataclass(frozen=True)
class Kernel:
    """Chebyshev series [panel, term] in the logarithm of the chord, from ``longest`` down."""

    series: Array
    longest: float
    per_octave: int

    @classmethod
    def of(cls, symbol: Symbol, shortest: float, longest: float = 2.0) -> "Kernel":
        first = max(math.floor(-math.log2(longest / 2)), 0)
        last = max(math.floor(-math.log2(shortest / 2)), first)
        tables = [_octave(symbol.nodes, octave) for octave in range(first, last + 1)]
        series = np.concatenate([table @ symbol.values for table in tables])
        return cls(series, 2.0 ** (1 - first), _PANELS)

    def of_first_modes(self, terms: Array) -> "Kernel":
        """Over the same chords, for a g(n) that is given from n = 0 on, and then is 0."""
        finer = 2 + int(terms.size * self.longest / 40)
        panels = np.arange(len(self.series) * finer)
        chords = self.longest / 2 * _chords(panels, self.per_octave * finer)
        weights = terms * (np.arange(terms.size) + 0.5) / (2 * np.pi)
        values = legendre.legval(1 - chords**2 / 2, weights)
        return Kernel(values @ _TO_SERIES.T, self.longest, self.per_octave * finer)

    @property
    def roughness(self) -> float:
        """The table's own error, where a p near the poles makes the field oscillate."""
        return float(np.abs(self.series[: 4 * self.per_octave, -1]).max())

    @cached_property
    def _table(self) -> Array:
        """Short polynomials in the squared chord, from the shortest up."""
        by_octave = self.series.reshape(-1, self.per_octave * _TERMS)[::-1]
        return np.asarray(by_octave @ _to_table(self.per_octave)).reshape(-1, _POWERS)

    def __call__(self, squared_chords: Array) -> Array:
        from escape_core.solvers.caps.loops import table_values  # Numba loads only if needed

        flat = np.ascontiguousarray(squared_chords).ravel()
        shift = np.finfo(float).nmant - _TABLE_BITS
        first = int(np.float64(self.longest**2).view(np.int64) >> shift) - len(self._table)
        return table_values(flat, self._table, first, shift).reshape(squared_chords.shape)
