"""Run every recipe, and draw the gallery's thumbnails and the manual's figures of results."""

import sys
from pathlib import Path

from PIL import Image

import workflows
from workflows.files.bundled import recipes

THUMBNAIL = {"size": (3.1, 2.3), "dpi": 100, "title": False, "caption": False}
# The figure of each recipe, if it is not `gmfpt`, and the choices that make it one panel.
CHOICES = {
    "best-core-and-drift": ("gmfpt_minima", {}),
    "compartment": ("mfpt_map", {}),
    "condensate": ("recovery", {}),
    "distribution": ("survival", {"at": {"eps": "pi/24", "r_c": 0.7}}),
    "five-traps": ("mfpt_map", {}),
    "leaky-optimum": ("optimal_r_c", {}),
    "nuclear-pores": ("global_splitting", {}),
    "off-centre-core": ("gmfpt", {}),
    "open-window": ("temperature", {"at": {"t": "10 min"}}),
    "paper-annulus": ("gmfpt", {"at": {"method": "exact"}}),
    "paper-annulus-density": ("density", {"at": {"method": "exact"}}),
    "paper-boundary-layer": ("std", {}),
    "paper-decay-rate": ("decay_rate", {}),
    "paper-disk-cumulants": ("mfpt", {}),
    "paper-disk-density": ("density", {"at": {"method": "exact", "theta": 0}}),
    "paper-drift": ("mfpt", {}),
    "paper-drift-spread": ("std", {}),
    "paper-narrow-density": ("density", {"at": {"method": "exact"}}),
    "paper-rectangle": ("mfpt", {"at": {"method": "exact"}}),
    "paper-sector-cumulants": ("mfpt", {}),
    "receptors": ("capture_rate", {}),
    "slip-length": ("slip_length", {"at": {"lid": "no_slip"}}),
    "starter": ("gmfpt", {"at": {"mu": 0}}),
    "two-pores": ("global_splitting", {}),
}
IN_THE_MANUAL = {
    "optimal-annulus": ("optimal_r_c", "optimal_r_c.png"),
    "optimal-shell": ("optimal_r_c", "optimal_shell.png"),
    "leaky-optimum": ("optimal_r_c", "leaky_optimum.png"),
    "two-pores": ("global_splitting", "two_pores.png"),
}


def draw(recipe, text, stores, docs):
    thumbnail = docs / "gallery" / f"{recipe}.png"
    store = stores / f"{recipe}.zarr"
    if "\n[fit]" in text:
        workflows.fit(recipe, figure=thumbnail, **THUMBNAIL)
    else:
        workflows.run(recipe, store)
        name, choices = CHOICES.get(recipe, ("gmfpt", {}))
        workflows.plot(store, **choices, **THUMBNAIL)[name].savefig(thumbnail)
    Image.open(thumbnail).convert("RGB").quantize(128).save(thumbnail, optimize=True)
    if recipe in IN_THE_MANUAL:
        name, file = IN_THE_MANUAL[recipe]
        workflows.plot(store)[name].savefig(docs / file)


def main(stores, docs):
    (docs / "gallery").mkdir(exist_ok=True)
    for recipe, text in recipes().items():
        print(recipe, flush=True)
        draw(recipe, text, stores, docs)


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
