"""The library's front for flows: `solve_flow`."""

from __future__ import annotations  # keeps the signatures in `help` short

from functools import partial
from typing import Unpack

from numpy.typing import ArrayLike

from escape_core.answers import Answers, Floats
from escape_core.broadcasting import Cartesian, Coordinate, broadcast
from escape_core.geometry.flat import Channel
from escape_core.interfaces.capabilities import Profile
from escape_core.numerics.arguments import not_negative
from escape_core.quantities.flow import startup_velocity
from escape_core.requests import REQUESTS, Kind, Request
from escape_core.settings import Settings
from escape_core.solvers.modes.estimates import slip_length


class Flow(Answers):
    """The flow along a grooved channel, for unit viscosity and forcing.

    Made by `solve_flow`. Arguments broadcast as in NumPy, and scalars give a scalar.
    """

    def velocity(
        self,
        r: Coordinate = None,
        theta: Coordinate = None,
        t: ArrayLike | None = None,
        initial: Profile | None = None,
        **xyz: Unpack[Cartesian],
    ) -> Floats:
        """Give the velocity along the channel.

        Parameters
        ----------
        r, theta, **xyz
            The depth below the lid and the place across, or ``x`` and ``y``. Without them, the
            result is the mean over the cross-section.
        t
            Times since the forcing began. Without them, the flow is steady.
        initial
            The profile at t = 0, as a function of an array of depths r. By default the fluid rests.

        Returns
        -------
        ndarray
            NaN outside the fluid.

        Examples
        --------
        >>> from escape_core import Channel, solve_flow
        >>> flow = solve_flow(Channel(eps=1, depth=2))
        >>> print(f"{flow.velocity(r=1, theta=0):.4f}")
        1.1761
        """
        if t is None:
            estimate = broadcast(
                lambda starts, _: self._batch.mfpt(starts), self._start(r, theta, xyz)
            )
            return self._values("velocity", estimate)
        if initial is not None and not callable(initial):
            raise ValueError(f"initial must be a function of r, not {initial!r}")
        times = not_negative("t", t)
        request = Request("initial", Kind.INITIAL_PROFILE) if initial else None
        estimate = broadcast(
            partial(self._batch.solve, startup_velocity, request=request, initial=initial),
            self._start(r, theta, xyz),
            times,
        )
        return self._values("velocity", estimate)

    def flow_rate(self, t: ArrayLike | None = None, initial: Profile | None = None) -> Floats:
        """Give the volume that passes in unit time.

        Parameters
        ----------
        t
            Times since the forcing began. Without them, the flow is steady.
        initial
            The profile at t = 0, as a function of an array of depths r. By default the fluid rests.

        Returns
        -------
        ndarray
            Through one period, which is 2π wide.

        Examples
        --------
        >>> from escape_core import Channel, solve_flow
        >>> flow = solve_flow(Channel(eps=1, depth=2))
        >>> print(f"{flow.flow_rate():.4f}")
        9.4226
        """
        area = Channel.cross_section(self._batch.sets)[0]
        estimate = self._estimate("velocity", None, None, t, initial).scaled(area)
        return self._values("flow_rate", estimate)

    def slip_length(self) -> float:
        """Give the effective slip length of the grooved floor.

        Returns
        -------
        float
            That of the uniform floor which gives the same steady flow rate.

        Examples
        --------
        >>> from escape_core import Channel, solve_flow
        >>> flow = solve_flow(Channel(eps=1, depth=2))
        >>> print(f"{flow.slip_length():.4f}")
        1.4275
        """
        estimate = self._batch.solve(slip_length, request=REQUESTS["slip_length"])[0, 0, 0]
        return self._values("slip_length", estimate)


def solve_flow(
    channel: Channel, method: str = "exact", rtol: float = 1e-8, *, n_modes: int = 100
) -> Flow:
    """Set up the flow in a channel. The work happens when a quantity is asked for.

    Parameters
    ----------
    channel
        A `Channel`.
    method, rtol, n_modes
        As in `solve`.

    Returns
    -------
    Flow
        Its methods give the quantities.

    Examples
    --------
    >>> from escape_core import Channel, solve_flow
    >>> flow = solve_flow(Channel(eps=1, depth=2))
    >>> print(f"{flow.velocity(t=0.5):.4f}")
    0.3161
    """
    if not isinstance(channel, Channel):
        raise ValueError(f"solve_flow needs a Channel, not {channel!r}")
    if any(channel.regions) or channel.k_on:
        raise ValueError("a flow has no regions or binding: leave out regions, k_on and k_off")
    return Flow(channel, Settings(method, rtol, n_modes))
