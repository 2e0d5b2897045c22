"""The workflow files that come with the package."""

from importlib.resources import files

from sweeps.grid.errors import unknown
from sweeps.grid.names import canonical


def recipes() -> dict[str, str]:
    """Their texts, by name."""
    found = sorted(files("workflows").joinpath("recipes").iterdir(), key=lambda item: item.name)
    return {
        item.name.removesuffix(".toml"): item.read_text(encoding="utf-8")
        for item in found
        if item.name.endswith(".toml")
    }


def recipe(name: str) -> str:
    known = recipes()
    if (key := canonical(name).replace("_", "-")) not in known:
        raise unknown("recipe", name, known)
    return known[key]
