"""The volume mean of the squared mean time, which a drift keeps from being half a moment.

By Parseval's theorem the modes n >= 1 add y·Gy, where G has the symbol mean(f_n²)/Λ_n².
"""

import numpy as np

from escape_core.solvers.caps.kernel import Symbol
from escape_core.solvers.caps.system import System, Unknowns
from escape_core.solvers.modes.mean_square import radial_rule
from escape_core.solvers.modes.mode_nodes import nodes_in
from escape_core.solvers.modes.radial.domain import Domain

_RESIDUAL = 1e-13


def mean_square(unknowns: Unknowns, domain: Domain) -> float:
    nodes = nodes_in(domain, None, np.zeros(1), 0)
    r, (weights,) = radial_rule(domain, nodes.n.max())
    modes = domain.modes(nodes.n, r, None)
    slope = modes.slope[0, 0]
    system = System(unknowns, Symbol(nodes, 1 / slope), 0, lambda: None)
    amplitudes = system.solve(unknowns.integrals, _RESIDUAL)[0]
    axial = domain.axial(r, None)
    level = axial.flux.item() / (
        axial.slope.item() + unknowns.flows(amplitudes).sum() / (4 * np.pi)
    )
    even_part = weights @ (axial.particular[0, 0] + level * axial.profile[0, 0]) ** 2

    squares = Symbol(nodes, weights @ (modes.profile[0, 0] / slope) ** 2)
    form = System(unknowns, squares, 0, lambda: None, like=system)
    return float(even_part + level**2 * amplitudes @ form.applied(amplitudes) / (4 * np.pi))
