"""Cells that can be solved together, and the scheme that their method calls for."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from numbers import Integral, Real
from typing import Any

import numpy as np

from escape_core.geometry.base import Fault, Geometry
from escape_core.geometry.domain import FAINTEST, Domain
from escape_core.geometry.exits import Cells, Exits, count_exits
from escape_core.geometry.ring import Ring
from escape_core.numerics.arrays import Array
from escape_core.schemes.approximate import Approximate
from escape_core.schemes.dense import Dense
from escape_core.schemes.exact import Exact
from escape_core.schemes.sealed import Sealed
from escape_core.schemes.surface import Surface
from escape_core.schemes.transform import Request, Scheme

METHODS = ("exact", "matrix", "approximate")
TIGHTEST_RTOL = 1e-14
MOST_MODES = 2000


@dataclass(frozen=True)
class Settings:
    """How to solve."""

    method: str = "exact"
    rtol: float = 1e-8
    n_modes: int = 100

    def __post_init__(self) -> None:
        if not isinstance(self.method, str) or self.method not in METHODS:
            raise ValueError(f"method must be one of {', '.join(METHODS)}, not {self.method!r}")
        if not isinstance(self.rtol, Real) or not TIGHTEST_RTOL <= float(self.rtol) < 1:
            raise ValueError(f"rtol must be from {TIGHTEST_RTOL:g} to below 1, not {self.rtol!r}")
        whole = isinstance(self.n_modes, Integral) and not isinstance(self.n_modes, bool)
        if not whole or not 1 <= self.n_modes <= MOST_MODES:
            raise ValueError(
                f"n_modes must be a whole number from 1 to {MOST_MODES}, not {self.n_modes!r}"
            )


def beyond_the_paper(what: str, geometry: type[Geometry], cells: Cells) -> Iterator[Fault]:
    """The cells for which one of the paper's own schemes or estimates has no meaning."""
    everyone, begins = np.ones(cells["eps"].size, bool), f"{what} is the paper's, and holds only"
    yield everyone & (geometry.dimension != 2), f"{begins} in two dimensions"
    yield everyone & (count_exits(cells) > 1), f"{begins} for one exit"
    yield everyone & np.isfinite(cells.get("kappa", np.inf)), f"{begins} for a perfect exit"
    yield everyone & (cells.get("kappa_far", 0) != 0), f"{begins} for kappa_far = 0"


@dataclass(frozen=True)
class Problem:
    """Cells of one family of domains and one form of exits. Parts of it share its ``memo``."""

    domain: Domain
    exits: Exits
    settings: Settings
    numbers: Array  # of the cells, in the problem that the memo belongs to
    memo: dict[Any, Any] = field(default_factory=dict, repr=False)

    def __len__(self) -> int:
        return len(self.domain)

    def take(self, rows: Array | slice) -> "Problem":
        return Problem(
            self.domain.take(rows),
            self.exits.take(rows),
            self.settings,
            self.numbers[rows],
            self.memo,
        )

    @property
    def rtol(self) -> float:
        return self.settings.rtol

    @property
    def is_exact(self) -> bool:
        return self.settings.method == "exact"

    @property
    def is_ring(self) -> bool:
        return isinstance(self.domain, Ring)

    @property
    def leaves_at_once(self) -> bool:
        """A ring that is all exit."""
        return self.is_ring and bool(self.exits.open_ones().gaps()[1].max() <= 0)

    def is_open(self, way_out: int) -> Array:
        """For each cell, whether an exit, or 0 for the far wall, lets anything through."""
        return (self.exits.kappa[:, way_out - 1] if way_out else self.domain.kappa_far) > 0

    def request(self, *arguments: Any, **options: Any) -> Request:
        return Request(self.domain, self.exits, *arguments, **options)

    def scheme(self, request: Request) -> Scheme:
        if self.exits.sealed:
            return Sealed(request)
        if self.settings.method == "approximate" and not self.exits.whole:
            return Approximate(request)
        # The matrix scheme has no limit as the annulus closes, so it too gets the closed form.
        if self.is_ring:
            return Surface(request)
        if self.settings.method == "matrix" and not self.exits.whole:
            return Dense(request, self.settings.n_modes)
        return Exact(request)

    def with_rtol(self, rtol: float) -> "Problem":
        return replace(self, settings=replace(self.settings, rtol=max(rtol, TIGHTEST_RTOL)))

    def down_to(self, faintest: float) -> "Problem":
        """For a quantity that needs the digits of a transform as small as exp(-``faintest``)."""
        return replace(self, domain=replace(self.domain, faintest=faintest + FAINTEST))

    def fully_open(self) -> "Problem":
        """The same cells with the whole wall as a perfect exit."""
        exits = Exits.of({"eps": self.exits.phi}, self.exits.phi)
        return Problem(self.domain, exits, replace(self.settings, method="exact"), self.numbers)
