"""The figures on mean times and their optima."""

import numpy as np
from matplotlib.colors import LogNorm

from workflows.paper import evidence as given
from workflows.paper.densities import legend, mark
from workflows.paper.evidence import Evidence, Plate
from workflows.plots import style
from workflows.plots.optimum import draw_diagram

_METHODS = ("exact", "approximate", "finite elements")


def ring_gmfpt(eps: float) -> float:
    return (np.pi - eps) ** 3 / (3 * np.pi)


def annulus(evidence: Evidence) -> Plate:
    gmfpt = evidence.sweeps["paper-annulus"].gmfpt
    optimum = evidence.optima["optimal-annulus"]
    figure, (axes,) = style.panels(size=(8, 5.4))
    for eps, colour in zip(gmfpt.eps.values, style.COLOURS, strict=False):
        exact, approximate = gmfpt.sel(eps=eps).transpose("method", ...).values
        mark(axes, gmfpt.r_c.values, exact, "exact", colour, f"ε = {style.number(eps)}")
        mark(axes, gmfpt.r_c.values[::5], approximate[::5], "approximate", colour)
        mark(
            axes,
            np.array(given.CHECK_RADII),
            evidence.checks["gmfpt", eps],
            "finite elements",
            colour,
        )
    axes.axhline(
        ring_gmfpt(np.pi / 6), color=style.COLOURS[3], linestyle=":", label="ring, ε = π/6"
    )
    dots = axes.scatter(optimum.r_c_opt, optimum.gmfpt_opt, c=100 * optimum.gain, s=12, zorder=3)
    figure.colorbar(dots, label="gain at the minimum (%)")
    axes.set(
        xlabel=style.label(gmfpt.r_c), ylabel=style.label(gmfpt), ylim=(0, 5), xlim=(-0.02, 2.05)
    )
    axes.set_xticks(np.arange(7) / 4)
    legend(axes, _METHODS, "lower right")
    caption = (
        "The shaded dots trace the minimum over r_c ≤ 1 as ε goes from 0.005 (top) to 3. Past "
        "r_c = 1 the exit is on the inner wall."
    )
    return Plate(
        "figannulus_gmfpt",
        "Mean exit time and gain in an annulus (the paper's Fig. 8)",
        caption,
        figure,
    )


def drift(evidence: Evidence) -> Plate:
    mfpt = evidence.sweeps["paper-drift"].mfpt
    spread = evidence.sweeps["paper-drift-spread"]
    best = evidence.optima["paper-drift"].sel({"method": "exact"})
    figure, (axes,) = style.panels(size=(7.5, 4.8))
    exact, approximate = mfpt.transpose("method", ...).values
    colour = style.COLOURS[0]
    mark(axes, mfpt.mu.values, exact, "exact", colour)
    mark(axes, mfpt.mu.values[::4], approximate[::4], "approximate", colour)
    mark(axes, np.array(given.CHECK_DRIFTS), evidence.checks["drift"], "finite elements", colour)
    axes.axhline(ring_gmfpt(given.DISK.eps), color=style.COLOURS[3], linestyle="--", label="ring")
    axes.plot(best.mu_opt, best.mfpt_opt, "v", color=style.COLOURS[1], label="minimum")
    axes.set(
        xlabel=style.label(mfpt.mu), ylabel="mean exit time from the centre (R²/D)", ylim=(1, 3)
    )
    legend(axes, _METHODS, "upper right")
    inset = axes.inset_axes((0.24, 0.5, 0.45, 0.46))
    for eps, colour in zip(spread.eps.values, style.COLOURS[1:], strict=False):
        ratio = (spread["std"] / spread.mfpt).sel(eps=eps)
        inset.plot(spread.mu, ratio, color=colour, label=f"ε = {style.number(eps)}")
    inset.set(xlabel="μ", ylabel="std / mean")
    inset.legend()
    caption = (
        "A disk with ε = π/4. The mean has a minimum, and then rises towards the ring's value."
    )
    return Plate("figdrift_mfpt", "Radial drift (the paper's Fig. 9)", caption, figure)


def _diagram(evidence: Evidence, recipe: str, along: str, heading: str, caption: str) -> Plate:
    figure, (upper, lower) = style.panels(2, 1, (7.5, 2.5))
    draw_diagram(upper, lower, {"": evidence.optima[recipe]}, along)
    return Plate(recipe.replace("-", "_"), f"Added: {heading}", caption, figure)


def optimal_annulus(evidence: Evidence) -> Plate:
    caption = (
        "Dotted lines mark the changes of regime. The paper has the first one and the first peak."
    )
    return _diagram(evidence, "optimal-annulus", "eps", "the best r_c for every exit", caption)


def optimal_drift(evidence: Evidence) -> Plate:
    low, high = evidence.optima["optimal-drift"].attrs["range"]
    caption = f"A uniform start in a disk; gain against the better of μ = {low:g} and {high:g}."
    return _diagram(evidence, "optimal-drift", "eps", "the best drift for every exit", caption)


def optimum_with_drift(evidence: Evidence) -> Plate:
    caption = (
        "For ε = 0.13. An outward drift does the obstacle's work: the best one shrinks, and then "
        "jumps to nearly 0. What returns at a stronger drift gains next to nothing."
    )
    return _diagram(evidence, "optimum-with-drift", "mu", "how a drift moves the best r_c", caption)


def approximation(evidence: Evidence) -> Plate:
    figure, panels = style.panels(1, 3, (3.7, 3.5))
    for axes, name in zip(panels, ("annulus", "drift", "rectangle"), strict=True):
        data = evidence.sweeps[f"approximation-{name}"]
        other = data[data.gmfpt.dims[1]]
        # The scheme's error is its distance from the exact value, which it always exceeds.
        error = np.maximum(data.gmfpt_error / (data.gmfpt - data.gmfpt_error), 1e-6).values.T
        mesh = axes.pcolormesh(data.eps, other, error, norm=LogNorm(1e-6, 1), shading="gouraud")
        axes.contour(data.eps, other, error, [0.01], colors="black", linewidths=1.2)
        axes.set(xscale="log", xlabel=style.label(data.eps), ylabel=style.label(other))
        axes.set(title=str(data.geometry.item()), yscale="log" if name == "rectangle" else "linear")
    figure.colorbar(mesh, ax=panels, label="relative error of the mean exit time", extend="both")
    caption = (
        "The black line is an error of 1 %. The scheme is better than that on its darker side."
    )
    return Plate(
        "approximation_error", "Added: where the approximate scheme holds", caption, figure
    )
