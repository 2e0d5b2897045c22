"""Write the stack of the recipe `nuclei-in-3d`: five lumpy nuclei, and one that the edge cuts."""

import sys

import numpy as np
import tifffile
from scipy.spatial.transform import Rotation

VOXEL = np.array([0.2, 0.2, 0.4])  # µm, along x, y and z
CENTRES = [(7, 7, 6), (19, 7, 6), (31, 7, 6), (7, 19, 6), (19, 19, 6), (36, 19, 6)]


def main(file):
    rng = np.random.default_rng(4)
    points = (np.indices((30, 130, 190)).T + 0.5)[..., ::-1] * VOXEL
    labels = np.zeros(points.shape[:3], np.uint8)
    for label, centre in enumerate(CENTRES, 1):
        axes = [rng.uniform(4, 5), rng.uniform(3.2, 4.2), 3.6 - 0.35 * label]
        turned = (points - centre) @ Rotation.from_rotvec(
            rng.normal(0, [0.15, 0.15, 1])
        ).as_matrix()
        lumps = sum(
            0.05 * np.sin(turned @ k + rng.uniform(0, 6)) for k in rng.normal(0, 0.45, (4, 3))
        )
        labels[np.linalg.norm(turned / axes, axis=-1) < 1 + lumps] = label
    calibration = {"unit": "um", "spacing": VOXEL[2], "axes": "ZYX"}
    tifffile.imwrite(
        file,
        labels.T,
        imagej=True,
        resolution=1 / VOXEL[:2],
        metadata=calibration,
        compression="zlib",
    )


if __name__ == "__main__":
    main(*sys.argv[1:])
