"""A basis that also resolves thin layers at the edges of its arc.

Polynomials of degree m resolve 1/m² of the arc there. That is too little for the layer of width
1/κ at a reactive exit, and for the logarithm that a drift or a sphere's curvature adds. So they are
joined by d^(α-½) exp(-λd), where d is the distance from an edge, for many rates λ. Their mode
coefficients are closed forms, and the error falls exponentially in the root of their number.
"""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache

import numpy as np

from escape_core.numerics.arrays import Array
from escape_core.solvers.modes.waves import SLOW, ArcBasis

_SLOWEST_RATE = 16.0  # such a layer has fallen to 1e-14 at the other edge
_MOST_FOLDS = (
    26.0  # e-foldings of accuracy; closer rates would lose more to rounding than they gain
)
_FOLDS = 3.8  # those that are aimed at, over the root of the degree


@dataclass(frozen=True)
class LayeredBasis(ArcBasis):
    """``size`` polynomials, and layers for a finest feature of 1/``sharpness`` of the half-width.

    They are mixed into orthonormal functions, of which the first ones matter most.
    """

    sharpness: float = field(kw_only=True)

    @cached_property
    def _mixture(self) -> tuple[Array, Array]:
        return _mixture_for(replace(self, arc=SLOW, centre=0.0))

    @property
    def count(self) -> int:
        return int(self._mixture[1].shape[1])

    @property
    def smooth_from(self) -> float:
        return 4 * float(self._mixture[0][-1])

    def _mixed(self, polynomials: Array, even_layers: Array, odd_layers: Array) -> Array:
        """An odd function has opposite layers at its two edges."""
        mixture = self._mixture[1]
        of_layers = mixture[self.size :]
        mixed = polynomials @ mixture[: self.size]
        if self.stride == 2:
            return np.asarray(mixed + even_layers @ of_layers)
        return np.asarray(mixed + even_layers @ of_layers[::2] + odd_layers @ of_layers[1::2])

    def resolved(self, x: Array) -> Array:
        layers = _envelopes(self, self._mixture[0], x) * np.exp(1j * x)[:, None]
        return self._mixed(super().resolved(x), layers.real.copy(), layers.imag.copy())

    def envelopes(self, x: Array) -> Array:
        layers = _envelopes(self, self._mixture[0], x)
        polynomials = super().envelopes(x)
        real = layers.real.copy()
        imaginary = layers.imag.copy()
        mixed = 1j * self._mixed(polynomials.imag.copy(), imaginary, -real)
        return mixed + self._mixed(polynomials.real.copy(), real, imaginary)

    def cancellation(self) -> Array:
        return np.asarray(np.abs(self._mixture[1]).sum(axis=0))

    def at_rest(self) -> Array:
        layers = self._mixture[0] ** (self.gamma - self.alpha)
        return self._mixed(super().at_rest(), layers, 0 * layers)


def _envelopes(basis: ArcBasis, rates: Array, x: Array) -> Array:
    """(1 + ix/λ)^-(α+½) (x/λ)^(α-γ), as [x, λ]. Both powers are halves, and need only roots."""
    scaled = np.outer(x, 1 / rates)
    square = 1 / (1 + scaled * scaled)
    inverse = np.empty(scaled.shape, complex)
    inverse.real = square
    inverse.imag = -scaled * square
    envelopes = np.ones(())
    if basis.alpha % 1 == 0:
        envelopes = np.empty(scaled.shape, complex)
        envelopes.real = np.sqrt((np.sqrt(square) + square) / 2)
        envelopes.imag = inverse.imag / (2 * envelopes.real)
    for _ in range(int(basis.alpha + 0.5)):
        envelopes = envelopes * inverse
    power = basis.alpha - basis.gamma
    return envelopes * np.outer(x**power, rates**-power) if power else envelopes


def _amplitudes(rates: Array, sharpness: float) -> Array:
    """How large the layers can be in a solution. Past its finest feature, they fall faster."""
    return np.minimum(sharpness / rates, 1) / np.sqrt(rates)


def _rates(degree: int, sharpness: float, least: float) -> Array:
    """From where polynomials fail, to where the layers' amplitude is below the ``least``."""
    slowest = max(_SLOWEST_RATE, degree**2 / 30)
    largest = float(_amplitudes(np.array(slowest), sharpness))
    # A sum over rates that are this far apart in ln λ errs by exp(-π²/step) of its terms.
    step = min(0.85 * np.pi**2 / max(math.log(largest / least), 1), 1.0)
    reach = 8 * min(least**-2, (sharpness / least) ** (2 / 3))
    return slowest * np.exp(step * np.arange(max(math.log(reach / slowest) / step, 4) + 1))


def _sampled(basis: LayeredBasis, rates: Array, parity: int) -> Array:
    """Rows whose sum of squares is about the energy, for the polynomials and then the layers."""
    plain = ArcBasis(basis.arc, basis.alpha, basis.gamma, basis.size, basis.stride)
    polynomials = slice(parity, None, 3 - basis.stride)
    turn = (-1j) ** parity
    near = np.arange(0.5, plain.turning_x)
    # In ln x. The polynomials' envelopes turn evenly in 1/x, and the layers' in ln x.
    evenly = -np.log(np.linspace(1, 0, 2 * basis.size, endpoint=False))
    steps = np.union1d(evenly, np.arange(0, math.log(30 * rates[-1] / plain.turning_x), 0.16))
    far = plain.turning_x * np.exp(steps)
    near_layers = (turn * _envelopes(basis, rates, near) * np.exp(1j * near)[:, None]).real
    near_rows = np.hstack([plain.resolved(near)[:, polynomials], near_layers])
    far_rows = np.hstack(
        [plain.envelopes(far)[:, polynomials], turn * _envelopes(basis, rates, far)]
    )
    x = np.concatenate([near, far, far])
    weights = np.concatenate([1 / near, np.gradient(steps) / 2, np.gradient(steps) / 2])
    if basis.gamma:  # a reactive exit adds the square of the flux, over κ
        weights *= 1 + x / basis.sharpness
    return np.sqrt(weights)[:, None] * np.vstack([near_rows, far_rows.real, far_rows.imag])


def _by_importance(polynomials: Array, layers: Array, amplitudes: Array) -> tuple[Array, Array]:
    """Combinations of the layers as [layer, combination], and the amplitude that each can have.

    One whose coefficients oscillate from rate to rate all but cancels. A solution's coefficients
    are as smooth as the layers' own overlap, so its amplitude is the singular value squared.
    """
    scales = np.sqrt(amplitudes) / np.linalg.norm(layers, axis=0)
    spanned = np.linalg.qr(polynomials)[0]
    beyond = layers - spanned @ (spanned.T @ layers)
    _, singular, combinations = np.linalg.svd(beyond * scales, full_matrices=False)
    return scales[:, None] * combinations.T, singular**2


@lru_cache(maxsize=64)
def _mixture_for(basis: LayeredBasis) -> tuple[Array, Array]:
    """The rates, and each function's coefficients as [polynomial or layer, function]."""
    degree = basis.size * basis.stride
    least = math.exp(-min(_FOLDS * math.sqrt(degree), _MOST_FOLDS))
    rates = _rates(degree, basis.sharpness, least)
    parities = 3 - basis.stride
    polynomials = basis.size // parities
    kept = 0
    mixtures = []
    for parity in range(parities):
        rows = _sampled(basis, rates, parity)
        combinations, amplitudes = _by_importance(
            rows[:, : polynomials * 2 // 3],
            rows[:, polynomials:],
            _amplitudes(rates, basis.sharpness),
        )
        kept = kept or max(int(np.sum(amplitudes > least)), 3)
        mixture = np.zeros((rows.shape[1], polynomials + kept))
        mixture[:polynomials, :polynomials] = np.eye(polynomials)
        mixture[polynomials:, polynomials:] = combinations[:, :kept]
        # Interleaved evenly, so that a truncation drops the same share of both kinds.
        shares = np.append(np.arange(polynomials) / polynomials, (np.arange(kept) + 0.5) / kept)
        mixture = mixture[:, np.argsort(shares)]
        triangle = np.linalg.qr(rows @ mixture, mode="r")
        mixtures.append(mixture @ np.linalg.inv(triangle))
    whole = np.zeros(np.multiply(mixtures[0].shape, parities))
    for parity, mixture in enumerate(mixtures):
        whole[parity::parities, parity::parities] = mixture
    return rates, whole
