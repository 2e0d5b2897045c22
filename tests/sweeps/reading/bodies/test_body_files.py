"""Stacks and surfaces, however they were saved."""

import numpy as np
import pytest
import tifffile
import trimesh
from numpy.testing import assert_allclose
from support import ball_stack, ball_surface

from sweeps import InputError
from sweeps.reading.bodies import stacks, surfaces
from sweeps.reading.bodies.files import read_bodies

VOXEL = (0.1, 0.125, 0.3)
BALL = ball_stack((12, 24, 30), VOXEL, 1.2)
IMAGEJ = {
    "imagej": True,
    "resolution": (10, 8),
    "metadata": {"unit": "um", "spacing": 0.3, "axes": "ZYX"},
}
OME = {"PhysicalSizeX": 100, "PhysicalSizeY": 125, "PhysicalSizeZ": 0.3, "axes": "ZYX"}
OME |= {"PhysicalSizeXUnit": "nm", "PhysicalSizeYUnit": "nm"}


def plane_by_plane(file):
    for plane in BALL:
        tifffile.imwrite(file, np.uint8(plane), append=True)


@pytest.mark.parametrize(
    ("name", "save", "voxel"),
    [
        ("a.tif", lambda f: tifffile.imwrite(f, np.uint16(BALL) * 7, **IMAGEJ), None),
        ("a.ome.tif", lambda f: tifffile.imwrite(f, np.uint8(BALL), metadata=OME), None),
        (
            "a.tif",
            lambda f: tifffile.imwrite(f, np.float32(BALL), compression="lzw"),
            "0.1 x 0.125 x 0.3 µm",
        ),
        (
            "a.tif",
            lambda f: tifffile.imwrite(f, 255 * np.uint8(~BALL), byteorder=">"),
            ["100 nm", "125 nm", "300 nm"],
        ),
        ("a.tif", plane_by_plane, {"X": "0.1 um", "y": "0.125 um", "z": "0.3 um"}),
        ("a.npy", lambda f: np.save(f, BALL[None]), "0.1 µm × 0.125 µm × 0.3 µm"),
    ],
    ids=["imagej", "ome", "float", "inverted", "appended", "npy"],
)
def test_every_stack_gives_the_same_body(tmp_path, name, save, voxel):
    save(tmp_path / name)
    bodies = read_bodies({"file": name} | ({"voxel": voxel} if voxel else {}), tmp_path)
    (body,) = bodies.by_name.values()
    assert bodies.unit == "µm" and body.mask.sum() == BALL.sum()
    assert_allclose(body.sizes, VOXEL)
    assert_allclose(body.corner + body.sizes * body.mask.shape / 2, [1.5, 1.5, 1.8])


@pytest.mark.parametrize("kind", ["stl", "stl_ascii", "obj", "ply"])
def test_every_surface_gives_the_same_triangles(tmp_path, kind):
    vertices, faces = ball_surface(60)
    file = tmp_path / f"a.{kind[:3].upper()}"
    data = trimesh.Trimesh(vertices, faces, process=False).export(file_type=kind)
    file.write_bytes(data.replace("\n", "\r\n").encode() if isinstance(data, str) else data)
    body = read_bodies(file).by_name["a"]
    assert_allclose(body.vertices[body.faces], vertices[faces], atol=1e-6)


def test_a_spoilt_label_stops_no_other():
    stack = np.zeros((12, 12, 30), int)
    stack[3:9, 3:9, :4], stack[3:9, 3:9, 6:12], stack[5, 5, 8] = 1, 2, 0
    stack[3:9, 3:9, 14:18] = stack[3:9, 3:9, 20:24] = 5
    bodies = read_bodies(stack).by_name
    assert (
        "cut by the stack's edge" in bodies["1"].problem
        and "2 separate parts" in bodies["5"].problem
    )
    assert not bodies["2"].problem and bodies["2"].mask.all()


@pytest.mark.parametrize(
    ("name", "save", "message"),
    [
        ("a.tif", lambda f: tifffile.imwrite(f, np.uint8(BALL[5])), "name it as outline"),
        ("a.tif", lambda f: tifffile.imwrite(f, np.zeros((2, 9, 9, 9), "u1")), "channels or times"),
        ("a.tif", lambda f: tifffile.imwrite(f, np.zeros((9, 9, 3), "u1")), "in colour"),
        ("a.tif", lambda f: f.write_bytes(b"II*\0" + bytes(range(90))), "damaged"),
        ("a.npy", lambda f: np.save(f, BALL * 0.3), "no labels"),
        ("a.npy", lambda f: np.save(f, 0 * BALL), "all background"),
        ("a.obj", lambda f: f.write_text("hello"), "no triangles|no sound"),
        ("a.csv", lambda f: f.write_text("x,y,z"), "STL, OBJ or PLY"),
    ],
)
def test_what_is_no_body_is_refused(tmp_path, name, save, message):
    save(tmp_path / name)
    with pytest.raises(InputError, match=message):
        read_bodies(name, tmp_path)


def test_the_limits(tmp_path, monkeypatch):
    monkeypatch.setattr(stacks, "LARGEST_STACK", 1000)
    monkeypatch.setattr(surfaces, "MOST_TRIANGLES", 100)
    np.save(tmp_path / "a.npy", BALL)
    trimesh.Trimesh(*ball_surface(60)).export(tmp_path / "a.ply")
    for name, message in (("a.npy", "1,000 voxels"), ("a.ply", "100 triangles")):
        with pytest.raises(InputError, match=message):
            read_bodies(name, tmp_path)
