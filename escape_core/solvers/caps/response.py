"""The Laplace transforms on a sphere with several caps, from the q and v of `coupling`.

The solution P for a wall that is all exit is corrected by the response R = (f_0 - v)/(Λ_0 + q):

    survival                    P + flux × R
    leaving by the caps         v + q R
    leaving by the far wall     h + far_flux × R

For leaving by cap j alone, q becomes its own flow, and v the field with the value 1 on it alone.
P, h, f_0, Λ_0 and the two fluxes are those of the zeroth mode: see `Axial`.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from escape_core.interfaces.transform import NOISE
from escape_core.numerics.arrays import Array
from escape_core.solvers.caps.coupling import SPHERE_AREA, CapFlow, StartField
from escape_core.solvers.caps.radial import Radial

WithNoise = tuple[Array, Array]  # values [p, point], and a bound on their error


@dataclass(frozen=True)
class Response:
    """The transforms at one resolution."""

    radial: Radial
    flow: CapFlow
    field: StartField
    perturbation: Array | float = 0.0  # added to v, to see what its error would change

    def survival(self) -> WithNoise:
        axial = self.radial.axial
        return self._plus_response(self._at_points(axial.particular), axial.flux.T)

    def leaving(self, way_out: int | None, cap: int | None) -> WithNoise:
        """By one way out, which is the far wall, 0, or this ``cap``; or with None by any."""
        if way_out:
            return self._through_caps(cap)
        axial = self.radial.axial
        values, noise = self._plus_response(self._at_points(axial.far_share), axial.far_flux.T)
        if way_out is None:
            by_caps, more_noise = self._through_caps(None)
            return values + by_caps, noise + more_noise
        return values, noise

    def capture_rate(self) -> WithNoise:
        """The medium and the caps conduct in series."""
        rate = SPHERE_AREA * self.radial.axial.slope.T * self.flow.total / self._denominator
        return rate, np.abs(rate) * (NOISE + self.flow.noise / np.abs(self.flow.total))

    def outflows(self) -> Array:
        """Of the survival's transform through each cap, as [p, cap]."""
        return self.radial.axial.flux.T / self._denominator * self.flow.by_cap[:, 0]

    def perturbed(self) -> list["Response"]:
        """Further refinement levels, with v off by 4 times a last term, to stand for the rest."""
        if self.radial.query.start.is_uniform:
            return []
        return [replace(self, perturbation=4 * term) for term in self.field.last_terms]

    def _through_caps(self, cap: int | None) -> WithNoise:
        if cap is None:
            values, noise = self._plus_response(self.field.total, self.flow.total)
        else:
            values, noise = self._plus_response(self.field.by_cap[cap], self.flow.by_cap[..., cap])
        noise = noise + self.field.noise + np.abs(self._response[0]) * self.flow.noise
        return values + self.perturbation, noise

    def _plus_response(self, first: Array, factor: Array) -> WithNoise:
        """first + factor × R."""
        response, noise = self._response
        return first + factor * response, NOISE * np.abs(first) + np.abs(factor) * noise

    @cached_property
    def _response(self) -> WithNoise:
        profile = self._at_points(self.radial.axial.profile)
        response = (profile - self.field.total - self.perturbation) / self._denominator
        of_denominator = self.flow.noise + NOISE * np.abs(self.radial.axial.slope.T)
        noise = NOISE * np.abs(profile) + self.field.noise + np.abs(response) * of_denominator
        return response, noise / np.abs(self._denominator)

    @cached_property
    def _denominator(self) -> Array:
        return self.radial.axial.slope.T + self.flow.total

    def _at_points(self, radial_function: Array) -> Array:
        return radial_function[0][:, self.radial.radius]
