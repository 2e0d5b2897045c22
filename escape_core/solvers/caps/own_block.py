"""The diagonal Galerkin block of one cap, from sums over all modes and static condensation.

Only functions of low m reach other caps. The rest, which resolve the layers at the edge, are
eliminated here.
"""

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from escape_core.numerics.arrays import Array
from escape_core.numerics.cache import CACHE
from escape_core.solvers.caps.basis import Cap, azimuthal_factors, functions_to
from escape_core.solvers.caps.kernel import Symbol
from escape_core.solvers.modes.self_sums import self_rule
from escape_core.solvers.modes.waves import ArcBasis


@dataclass(frozen=True)
class OwnBlock:
    matrix: Array  # [function, function]
    # For each k, every radial function's amplitude in terms of the kept ones', as [all, kept].
    extensions: list[Array]

    @cached_property
    def inverse(self) -> Array:
        return np.linalg.inv(self.matrix)


def own_block(
    cap: Cap, kappa: float, order: int, highest: int, symbol: Symbol, like: OwnBlock | None = None
) -> OwnBlock:
    """For the functions up to m = ``order``, with those up to ``highest`` eliminated.

    With ``like``, it is the symbol's plain quadratic form on that block's functions.
    """
    resistance = 1 / kappa if like is None else 0.0
    size = 8 * (highest // 16 + 1)  # rounded up, so that levels share their rules
    nodes = symbol.nodes
    last_felt = np.inf
    if resistance and not cap.is_reactive:
        # The square of a perfect cap's flux diverges. Cut off at the mode eκ, it gives the term
        # in ln(κ)/κ that the layer at the edge adds, with its constant.
        last_felt = np.exp(1) * min(kappa, 1e20 / cap.eps)
        nodes = replace(nodes, top=max(nodes.top, 16.0 ** np.ceil(np.log2(last_felt) / 4 + 1)))
    rules = []
    for parity in range(min(order + 1, 2)):
        basis = ArcBasis(cap.eps, cap.alpha + parity, cap.alpha - 0.5, size, 2)
        build = partial(self_rule, basis, nodes, 0.5)
        rule = CACHE.get(("cap", cap.eps), (basis, nodes), build)
        # A rule sums over n >= 1, with the weight 1/ν, and lacks one factor νε of the squares.
        felt = resistance / (1 + (rule.n / last_felt) ** 2)
        terms = (rule.n + 0.5) * (symbol.at(rule.n) + felt) / cap.eps
        rules.append((rule, terms[:, None] * azimuthal_factors(rule.n, order)))

    functions = functions_to(order)
    matrix = np.zeros((len(functions), len(functions)), symbol.values.dtype)
    extensions = []
    for k in range(order + 1):
        rule, terms = rules[k % 2]
        used = slice(k // 2, k // 2 + (highest - k) // 2 + 1)
        left = rule.left[:, used].T
        block = (left * terms[:, k].real) @ rule.right[:, used]
        if np.iscomplexobj(terms):
            block = block + 1j * (left * terms[:, k].imag) @ rule.right[:, used]
        if k == 0 and resistance:
            block += np.outer(*[cap.radial_integrals(len(block))] * 2) * resistance / (4 * np.pi)
        kept = (order - k) // 2 + 1
        if like is None:
            rest = np.linalg.solve(block[kept:, kept:], -block[kept:, :kept])
            extensions.append(np.vstack([np.eye(kept), rest]))
        else:
            extensions.append(like.extensions[k])
        for is_sine in range(2 if k else 1):
            index = np.flatnonzero((functions.k == k) & (functions.is_sine == is_sine))
            matrix[index[:, None], index] = extensions[k].T @ block @ extensions[k]
    return OwnBlock(matrix, extensions)
