"""Write the masks and the curves of the recipe `nuclear-envelope` into a folder."""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
import tifffile

from sweeps import Sweep, Units, run_sweep

PIXEL = 0.25  # µm
REPEATS = 6


def write_masks(folder):
    y, x = (np.indices((104, 136)) + 0.5) * PIXEL
    angle = np.arctan2(y - 13, x - 17)
    wall = 11.5 + 2.4 * np.cos(2 * angle - 0.4) + 0.9 * np.sin(3 * angle) + 0.5 * np.cos(5 * angle)
    masks = {
        "cell": np.hypot(x - 17, y - 13) < wall,
        "nucleus": np.hypot((x - 15) / 5.5, (y - 13.5 - 0.15 * (x - 15)) / 4) < 1,
    }
    calibration = {"imagej": True, "resolution": (1 / PIXEL,) * 2, "metadata": {"unit": "um"}}
    for name, mask in masks.items():
        path = folder / f"synthetic-{name}.tif"
        tifffile.imwrite(path, 255 * mask.astype(np.uint8), compression="zlib", **calibration)
        yield str(path)


def main(folder):
    cell, nucleus = write_masks(folder)
    t = np.arange(0, 200, 4)
    grid = {"geometry": "outline", "outline": cell, "region": nucleus, "eps": 0, "t": t}
    grid |= {"start": "region", "region_permeability": "0.05 µm/s"}
    sweep = Sweep(grid, ["recovery"], units=Units(diffusivity="10 µm²/s"), rtol=1e-5)
    recovery = run_sweep(sweep).recovery.values.ravel()
    rng = np.random.default_rng(0)
    table = {"time (s)": np.append([-12, -8, -4], t)}
    for number in range(1, REPEATS + 1):
        depth = rng.uniform(0.6, 0.8)
        signal = np.append(np.ones(3), 1 - depth * (1 - recovery))
        noisy = signal + rng.normal(0, 0.015, signal.size)
        table[f"bleach {number}"] = (rng.uniform(800, 1200) * noisy).round(1)
    pd.DataFrame(table).to_csv(folder / "synthetic-bleaches.csv", index=False)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
