"""Each number that the paper states, beside the value just computed."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from escape_core import Annulus, solve
from workflows.paper.cumulants import relative_gap
from workflows.paper.evidence import CUMULANTS, Evidence
from workflows.paper.means import ring_gmfpt


@dataclass(frozen=True)
class Claim:
    subject: str
    stated: str
    computed: str
    agrees: bool


def _near(subject: str, stated: str, value: float, target: float, slack: float) -> Claim:
    return Claim(subject, stated, f"{value:.5f}", bool(abs(value - target) <= slack))


def _optimum(evidence: Evidence) -> Iterator[Claim]:
    best = evidence.optima["optimal-annulus"]
    first = best.isel(peak=0)
    yield _near("Threshold ε_c", "≈ 0.51", float(best.eps_c), 0.51, 0.005)
    yield _near("Largest gain, in %", "≈ 10 (taken as ± 1)", 100 * float(first.gain_peak), 10, 1)
    yield _near("r_c at the largest gain", "≈ 0.70", float(first.gain_peak_r_c), 0.70, 0.005)
    yield _near("ε at the largest gain", "≈ 0.13", float(first.gain_peak_eps), 0.13, 0.005)
    later = best.eps_threshold.values[1:]
    finding = "it is"
    if later.size:
        second = best.isel(peak=-1)
        finding = (
            f"only up to ε = {later[0]:.5f}. The gain peaks again, "
            f"at {100 * second.gain_peak:.2f} % "
            f"for ε = {second.gain_peak_eps:.5f}, and from ε = {later[-1]:.5f} the ring is best"
        )
    yield Claim("Best r_c above ε_c", "0 for every such ε", finding, not later.size)


def _exponent(evidence: Evidence) -> Claim:
    density = evidence.sweeps["paper-disk-density"].density
    curve = density.sel({"method": "exact"}).sel(r=0.9, theta=np.pi, t=slice(0.1, 0.7))
    # The paper does not say how its fit weights the times, and that matters here.
    fits = [-np.polyfit(np.log(curve.t), np.log(curve), 1, w=curve.t**w)[0] for w in (0, -0.5)]
    finding = f"{fits[0]:.3f} with times even in t, {fits[1]:.3f} with times even in ln t"
    subject = "Exponent of the density from (0.9, π), fitted in log-log for t from 0.1 to 0.7"
    return Claim(subject, "1.49 ± 0.02", finding, any(abs(fit - 1.49) <= 0.02 for fit in fits))


def _cumulants(evidence: Evidence) -> Iterator[Claim]:
    disk = evidence.sweeps["paper-disk-cumulants"]
    for name, bound in (("skewness", 2), ("excess_kurtosis", 6)):
        least = float(disk[name].min())
        subject = f"Least {name.replace('_', ' ')} in the disk, ε = π/4"
        yield Claim(subject, f"at least {bound}", f"{least:.5f}", least >= bound)
    data = evidence.sweeps["paper-rectangle"]
    for name in CUMULANTS:
        approximate, exact = (
            data[name].sel({"method": m}).values for m in ("approximate", "exact")
        )
        gap = 100 * relative_gap(approximate, exact)
        finding = (
            f"below 2 % at {100 * np.mean(gap[np.isfinite(gap)] < 2):.0f} % of the map's points; "
            f"median {np.nanmedian(gap):.2f} %, worst {np.nanmax(gap):.1f} %"
        )
        if name in ("mfpt", "std"):
            worst = 100 * np.abs(approximate - exact).max() / exact.max()
            finding += f", next to the exit; that is {worst:.1f} % of the map's largest value"
        subject = f"Error of the approximate {name.replace('_', ' ')} in the rectangle"
        yield Claim(subject, "below 2 %", finding, bool(np.nanmax(gap) < 2))


def _ring(evidence: Evidence) -> Iterator[Claim]:
    thin = solve(Annulus(np.pi / 6, 0.999)).gmfpt()
    narrow = solve(Annulus(1e-4, 1 - 1e-5)).gmfpt()
    ring = ring_gmfpt(np.pi / 6)
    point = np.pi**2 / 3
    yield _near(
        "Mean exit time from a uniform start, at r_c = 0.999, ε = π/6",
        f"near (π − ε)³/3π = {ring:.5f}",
        thin,
        ring,
        0.01 * ring,
    )
    yield _near(
        "Mean exit time from a uniform start, at r_c = 0.99999, ε = 0.0001",
        f"near π²/3 = {point:.5f}",
        narrow,
        point,
        0.01 * point,
    )
    strong = solve(Annulus(np.pi / 4, 0, 100)).mfpt(0, 0)
    limit = ring_gmfpt(np.pi / 4)
    yield _near(
        "MFPT from the centre at μ = 100, ε = π/4",
        f"near (π − ε)³/3π = {limit:.5f}",
        float(strong),
        limit,
        0.01 * limit,
    )
    best = evidence.optima["paper-drift"].sel({"method": "exact"})
    finding = f"{best.mfpt_opt:.5f} at μ = {best.mu_opt:.3f}, and it rises beyond"
    yield Claim(
        "Least MFPT from the centre, ε = π/4",
        "none: it falls as μ grows",
        finding,
        not best.gain > 0,
    )


def claims(evidence: Evidence) -> Iterator[Claim]:
    yield from _optimum(evidence)
    yield _exponent(evidence)
    yield from _cumulants(evidence)
    yield from _ring(evidence)
