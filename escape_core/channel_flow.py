"""The library's front for flows: `solve_flow`."""

from functools import partial
from typing import Unpack

from numpy.typing import ArrayLike

from escape_core.answers import Answers, answer
from escape_core.broadcasting import Cartesian, Coordinate, broadcast
from escape_core.geometry.flat import Channel
from escape_core.interfaces.capabilities import Profile
from escape_core.numerics.arguments import not_negative
from escape_core.numerics.error_control import Estimate
from escape_core.quantities.flow import startup_velocity
from escape_core.requests import REQUESTS, Kind, Request
from escape_core.settings import Settings
from escape_core.solvers.modes.estimates import slip_length


class Flow(Answers):
    """The flow along a grooved channel, for unit viscosity and forcing. Made by `solve_flow`."""

    @answer
    def velocity(
        self,
        r: Coordinate = None,
        theta: Coordinate = None,
        t: ArrayLike | None = None,
        initial: Profile | None = None,
        **xyz: Unpack[Cartesian],
    ) -> Estimate:
        """The velocity, or its mean over the cross-section without ``r`` and ``theta``.

        It is steady without ``t``. With it, the flow starts from rest, or from the profile
        ``initial(r)``, a function that takes an array of depths.
        """
        if t is None:
            return broadcast(lambda starts, _: self._batch.mfpt(starts), self._start(r, theta, xyz))
        if initial is not None and not callable(initial):
            raise ValueError(f"initial must be a function of r, not {initial!r}")
        times = not_negative("t", t)
        request = Request("initial", Kind.INITIAL_PROFILE) if initial else None
        return broadcast(
            partial(self._batch.solve, startup_velocity, request=request, initial=initial),
            self._start(r, theta, xyz),
            times,
        )

    @answer
    def flow_rate(self, t: ArrayLike | None = None, initial: Profile | None = None) -> Estimate:
        """The volume per unit time through one period, which is 2π wide."""
        area = Channel.cross_section(self._batch.sets)[0]
        return self._estimate("velocity", None, None, t, initial).scaled(area)

    @answer
    def slip_length(self) -> Estimate:
        """The slip length of the uniform floor that gives the same steady flow rate."""
        return self._batch.solve(slip_length, request=REQUESTS["slip_length"])[0, 0, 0]


def solve_flow(
    channel: Channel, method: str = "exact", rtol: float = 1e-8, *, n_modes: int = 100
) -> Flow:
    """Set up the flow in a `Channel`. The other arguments are those of `solve`."""
    if not isinstance(channel, Channel):
        raise ValueError(f"solve_flow needs a Channel, not {channel!r}")
    return Flow(channel, Settings(method, rtol, n_modes))
