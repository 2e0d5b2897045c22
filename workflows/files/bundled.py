"""The workflow files that come with the package, and the files that they read."""

import re
from pathlib import Path

from sweeps.reading.errors import unknown
from sweeps.reading.names import canonical

FOLDER = Path(__file__).parents[1] / "recipes"
BY_TASK = {  # as in the gallery
    "Your own cells and data": "compartment measured-cells traced-cells nuclei-in-3d "
    "uncertain-cell fit-pore compare-conditions",
    "FRAP and photoactivation": "nuclear-envelope frap-spot nuclear-export condensate",
    "Pores": "find-pore two-pores nuclear-pores receptors distribution starter",
    "The best shape": "optimal-annulus optimal-shell leaky-optimum optimal-drift "
    "optimum-with-drift best-core-and-drift best-trap off-centre-core five-traps",
    "Heat and flow": "open-window slip-length",
    "The paper": "paper-disk-density paper-narrow-density paper-decay-rate paper-disk-cumulants "
    "paper-sector-cumulants paper-rectangle paper-boundary-layer paper-annulus-density "
    "paper-annulus paper-drift paper-drift-spread approximation-annulus approximation-drift "
    "approximation-rectangle",
}


def recipes() -> dict[str, str]:
    """Their texts, by name."""
    return {path.stem: path.read_text(encoding="utf-8") for path in sorted(FOLDER.glob("*.toml"))}


def recipe(name: str) -> str:
    known = recipes()
    if (key := canonical(name).replace("_", "-")) not in known:
        raise unknown("recipe", name, known)
    return known[key]


def files_of(text: str) -> dict[str, bytes]:
    """The tables and images that a recipe names."""
    names = re.findall(
        r'^(?:cases|times|curves|outline|body|region|centres) = "(.*?)"', text, re.MULTILINE
    )
    return {name: (FOLDER / name).read_bytes() for name in names}
