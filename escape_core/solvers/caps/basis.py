"""The functions in which the flux through a cap is expanded, as weights on points.

Function (m, k) varies as cos kφ or sin kφ around the cap's centre. On the harmonics of degree n,
with ν = n + ½, it has the coefficient

    √(ν (n + k)!/(n - k)!) / ν^k × J_(m+α)(νε) / (νε)^α,    m = k, k + 2, ...

and α is ½ for a perfect cap, or 1 for a reactive one. In s = sin(θ/2)/sin(ε/2), which keeps
areas, that is a short series of Zernike's functions with the weight (1 - s²)^(α-1).
"""

import math
from dataclasses import dataclass
from functools import cache, lru_cache

import numpy as np
from scipy.special import gammaln, jv, roots_jacobi

from escape_core.numerics.arrays import Array
from escape_core.numerics.quadrature import gauss

_ALL_BUT_PERFECT = 1e7  # the κε from which a cap has a perfect one's basis
_LONGEST_SERIES = 400
_LOST_IN_ROUNDING = 1e-14


@dataclass(frozen=True)
class Functions:
    """Those with m up to some order, by ascending m. Each sine follows its cosine."""

    k: Array
    radial: Array  # (m - k)/2
    is_sine: Array

    def __len__(self) -> int:
        return self.k.size

    def angular(self, turn: Array) -> Array:
        """At some angles around the centre, as [angle, function]; of unit norm."""
        phase = np.multiply.outer(turn, self.k) - self.is_sine * np.pi / 2
        return np.asarray(np.cos(phase) / np.sqrt(np.where(self.k, np.pi, 2 * np.pi)))


@cache
def functions_to(order: int) -> Functions:
    rows = [
        (k, (m - k) // 2, is_sine)
        for m in range(order + 1)
        for k in range(m % 2, m + 1, 2)
        for is_sine in range(2 if k else 1)
    ]
    k, radial, is_sine = np.array(rows).T.copy()
    return Functions(k, radial, is_sine == 1)


def count_functions(order: Array | int) -> Array:
    return np.asarray((order + 1) * (order + 2) // 2)


def needs_reactive_basis(eps: Array | float, kappa: Array | float) -> Array:
    return np.asarray(kappa < _ALL_BUT_PERFECT / eps)


def left_out(eps: Array, kappa: Array) -> float:
    """The relative error of a perfect basis on caps that are not quite perfect, as measured."""
    resistances = np.where(needs_reactive_basis(eps, kappa), 0, 1 / (kappa * eps))
    return float(2e5 * resistances.max() ** 2)


@dataclass(frozen=True)
class Cap:
    """What a basis depends on."""

    eps: float
    is_reactive: bool

    @property
    def alpha(self) -> float:
        return 1.0 if self.is_reactive else 0.5

    @property
    def rim(self) -> float:
        return math.sin(self.eps / 2)

    def spectrum(self, order: int, n: Array) -> Array:
        """The coefficients at whole n, as [n, function]."""
        functions = functions_to(order)
        nu = n[:, None] + 0.5
        x = nu * self.eps
        orders = jv(np.arange(order + 1) + self.alpha, x) / x**self.alpha
        factors = np.sqrt(nu * np.maximum(azimuthal_factors(n, order), 0))
        return np.asarray(factors[:, functions.k] * orders[:, functions.k + 2 * functions.radial])

    def integrals(self, order: int) -> Array:
        """Of each function over the cap."""
        functions = functions_to(order)
        return np.where(functions.k, 0, self.radial_integrals(order // 2 + 1)[functions.radial])

    def radial_integrals(self, count: int) -> Array:
        """The same for the first few with k = 0."""
        x = self.eps / 2
        orders = 2 * np.arange(count) + self.alpha
        return np.asarray(np.sqrt(2 * np.pi) * jv(orders, x) / x**self.alpha)

    def fall_off(self, gap: float) -> float:
        """By how many e-foldings a degree a field's series falls, if its source is a gap away."""
        source = min(self.eps + gap, np.pi - 1e-9) / 2
        around = math.log(math.tan(source) / math.tan(self.eps / 2))
        outwards = math.acosh(max(math.sin(source) / self.rim, 1))
        return max(min(around, outwards), 1e-9)


def azimuthal_factors(n: Array, order: int) -> Array:
    """(n + k)!/(n - k)!/ν^2k, as [n, k]. It is a polynomial in 1/ν², so n need not be whole."""
    steps = 1 - ((np.arange(order) + 0.5) / (n[:, None] + 0.5)) ** 2
    return np.cumprod(np.column_stack([np.ones(n.size), steps]), axis=1)


def _jacobi(count: int, a: Array, b: float, x: Array) -> Array:
    """The first polynomials for each a[k, 1, 1], as [k, degree, x], by their recurrence."""
    a = a[:, 0]
    values = np.ones((len(a), max(count, 2), x.size))
    values[:, 1] = (a - b + (a + b + 2) * x) / 2
    for n in range(2, count):
        total = 2 * n + a + b
        rising = (total - 1) * (total * (total - 2) * x + a * a - b * b) * values[:, n - 1]
        falling = 2 * (n + a - 1) * (n + b - 1) * total * values[:, n - 2]
        values[:, n] = (rising - falling) / (2 * n * (n + a + b) * (total - 2))
    return values[:, :count]


def _gegenbauer(lam: Array, count: int, x: Array) -> tuple[Array, Array]:
    """The even ones, orthonormal, as [k, i, x]; and ln of the size of their Fourier transform."""
    n = 2 * np.arange(count)[:, None]
    log_ratio = np.log(n + lam) + gammaln(n + 2 * lam) - gammaln(n + 1)
    log_norm = np.log(np.pi * 2 / 4**lam) + log_ratio - 2 * np.log(n + lam) - 2 * gammaln(lam)
    # C_2i(x) is a multiple of the Jacobi polynomial P_i^(λ-½, -½)(2x² - 1).
    log_factor = gammaln(lam + n / 2) - gammaln(lam) - gammaln(n / 2 + 0.5) + gammaln(0.5)
    even = _jacobi(count, lam - 0.5, -0.5, 2 * x * x - 1)
    return even * np.exp(log_factor - log_norm / 2), log_ratio / 2


@lru_cache(maxsize=256)
def _zernike_series(cap: Cap, order: int, count: int) -> Array:
    """The first ``count`` functions of each k, as [k, function, term].

    By Mehler's integral, both families are Abel transforms of Gegenbauer's polynomials: ours in
    x = θ/ε, and Zernike's in y = s. So it is enough to expand those in each other.
    """
    stretch = math.sqrt(math.tan(cap.eps / 2) / (cap.eps / 2))
    terms = min(math.ceil(count * stretch + 3 + 18 / math.acosh(1 / cap.rim)), _LONGEST_SERIES)
    nodes, weights = gauss(8 * math.ceil((2 * terms + order + 24) / 8))
    psi = np.pi / 4 * (1 + nodes)
    y = np.cos(psi)
    x = 2 * np.arcsin(cap.rim * y) / cap.eps
    lam = cap.alpha + np.arange(order + 1)[:, None, None]
    ours, log_ours = _gegenbauer(lam, count, x)
    theirs, log_theirs = _gegenbauer(lam, terms, y)
    measure = np.pi / 2 * weights * np.sin(psi) * np.maximum(1 - x * x, 0) ** (lam - 0.5)
    overlaps = (ours * measure) @ theirs.transpose(0, 2, 1)
    # The later terms are scaled up, and rounding must not be.
    overlaps[np.abs(overlaps) < _LOST_IN_ROUNDING] = 0
    signs = (-1.0) ** np.add.outer(np.arange(count), np.arange(terms))
    return np.asarray(overlaps * signs * np.exp(log_theirs.transpose(0, 2, 1) - log_ours))


def profiles(cap: Cap, order: int, count: int, s: Array) -> Array:
    """As [k, function, s], to be integrated against (1 - s²)^(α-1) s ds."""
    series = _zernike_series(cap, order, count)
    k = np.arange(order + 1)[:, None, None]
    j = np.arange(series.shape[2])[:, None]
    norm = np.exp(gammaln(j + 1) - gammaln(j + cap.alpha)) * 2 ** (1 - cap.alpha)
    zernike = norm * _jacobi(j.size, k, cap.alpha - 1, 1 - 2 * s * s)
    arc = cap.eps / (2 * cap.rim)
    return np.asarray(series @ zernike * (arc * s * np.sqrt(1 - (cap.rim * s) ** 2)) ** k / arc)


def radial_rule(cap: Cap, degree: int) -> tuple[Array, Array]:
    """Gauss's nodes in s, and their weights for the measure of `profiles`."""
    x, weights = roots_jacobi(degree // 4 + 1, 0, cap.alpha - 1)
    return np.sqrt((1 - x) / 2), weights * 2 ** (1 - cap.alpha) / 4


@dataclass(frozen=True)
class Points:
    """A rule on a cap about the z axis. The first half has y > 0, and the rest mirrors it."""

    places: Array  # [point, 3]
    weights: Array  # [point, function]
    # Their factors. The points are [turn, ring], and a wave is a cosine or a sine of the turn.
    waves: Array  # [turn, wave]
    wave_of: Array  # [function]
    radial: Array  # [function, ring]

    def tested_on_half(self, values: Array) -> Array:
        """From real values[point of the first half, i] to their sums [function, i]."""
        waves = self.waves[: len(self.waves) // 2].T
        around = (waves @ values.reshape(waves.shape[1], -1)).reshape(
            len(waves), -1, values.shape[1]
        )
        tested = np.empty((len(self.radial), values.shape[1]))
        for wave, rings in enumerate(around):
            tested[self.wave_of == wave] = self.radial[self.wave_of == wave] @ rings
        return tested


@lru_cache(maxsize=256)
def points_on(cap: Cap, order: int, degree: int) -> Points:
    """Exact where a function times the field is a polynomial of this degree."""
    s, radial_weights = radial_rule(cap, degree)
    count = 2 * (degree // 2 + 1)
    turn = 2 * np.pi * (np.arange(count) + 0.5) / count
    functions = functions_to(order)
    radial = profiles(cap, order, order // 2 + 1, s)[functions.k, functions.radial] * radial_weights
    angular = functions.angular(turn) * (2 * np.pi / count)
    weights = angular[:, None] * radial.T
    _, firsts, wave_of = np.unique(2 * functions.k + functions.is_sine, True, True)
    half_sine = cap.rim * s
    across = 2 * half_sine * np.sqrt(1 - half_sine**2)
    parts = np.outer(np.cos(turn), across), np.outer(np.sin(turn), across), 1 - 2 * half_sine**2
    places = np.stack(np.broadcast_arrays(*parts), axis=-1)
    return Points(
        places.reshape(-1, 3),
        weights.reshape(-1, len(functions)),
        angular[:, firsts],
        wave_of,
        radial,
    )
