"""The mean times with one basis and one Neumann function, at some refinement levels."""

from dataclasses import dataclass, replace

import numpy as np

from escape_core.geometry.exits import Exits
from escape_core.numerics.arrays import Array
from escape_core.numerics.error_control import truncations
from escape_core.numerics.nested_solve import by_lapack, pack
from escape_core.solvers.wall.exit_flux import ExitFlux
from escape_core.solvers.wall.multipoles import Multipoles, Traps, times_among
from escape_core.solvers.wall.neumann import Neumann


@dataclass(frozen=True)
class Question:
    """Of parameter sets within one wall."""

    exits: Exits  # in τ
    traps: Traps
    points: Array | None  # the distinct starts, as x + iy
    starts: Array  # [set, point]: indices into those
    rtol: float

    def take(self, rows: Array | slice) -> "Question":
        parts = {"exits": self.exits.take(rows), "traps": self.traps.take(rows)}
        return replace(self, starts=self.starts[rows], **parts)  # type: ignore[arg-type]


@dataclass(frozen=True)
class Basis:
    question: Question
    flux: ExitFlux
    size: int  # functions on each exit
    order: int  # of each trap's multipoles

    def times(self, neumann: Neumann, inside: Array | None, levels: int) -> tuple[Array, Array]:
        """The GMFPT as [level, set], and the times [level, set, point] at the starts.

        ``inside`` is `Neumann.from_inside` as [set, point, node], or None for a uniform start.
        """
        question = self.question
        matrices, felt = self.flux.on(neumann)
        loads = None if inside is None else felt(inside)
        cuts = tuple(cut * question.exits.count for cut in truncations(self.size)[:levels])
        if not question.traps.count:
            sides = np.broadcast_to(self.flux.sums, (len(matrices), 1, self.flux.sums.size))
            solved = by_lapack(pack(matrices)[:, None], sides, cuts, counting=False)
            means = neumann.area / solved.forms[..., 0]
            if loads is None:
                return means, means[..., None]
            return means, means[..., None] * (1 - (solved.solutions @ loads.mT)[:, :, 0])

        multipoles = Multipoles(question.traps, neumann, self.order)
        between = felt(multipoles.fields[multipoles.layouts])
        if inside is not None and question.points is not None:
            of_traps = multipoles.at(question.points[question.starts], inside)
        by_level = []
        for cut, order in zip(cuts, truncations(self.order), strict=False):
            count = (2 * order + 1) * question.traps.count
            fields = None if loads is None else np.dstack([of_traps[..., :count], loads[..., :cut]])
            exits = matrices[:, :cut, :cut], self.flux.sums[:cut]
            by_level.append(times_among(multipoles, *exits, between[:, :count, :cut], fields))
        means, times = (neumann.area * np.array(each) for each in zip(*by_level, strict=True))
        return means, times
