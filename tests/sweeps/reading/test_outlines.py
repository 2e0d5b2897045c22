"""Files of outlines, written by the libraries that users' programs rest on."""

import json

import numpy as np
import pandas as pd
import pytest
import roifile
import shapely
import tifffile
from numpy.testing import assert_allclose
from PIL import Image

from escape_core import Outline
from sweeps import InputError, Sweep, Units
from sweeps.grid.doubts import doubts_about
from sweeps.grid.shapes import MASK_SMOOTHING
from sweeps.reading.outlines.files import read_outlines

SQUARE = ((10.0, 10.0), (30.0, 10.0), (30.0, 30.5), (10.0, 30.0))
HOLE = ((15.0, 15.0), (20.0, 15.0), (20.0, 20.0))


def read(path, **options):
    return read_outlines({"file": path, **options}).tracings


def disks(*centres, radius=12.3, size=(60, 90)):
    y, x = np.indices(size) + 0.5
    return sum(n * (np.hypot(x - a, y - b) < radius) for n, (a, b) in enumerate(centres, 1))


def polygon_of(tracing):
    return shapely.Polygon(tracing.points, tracing.holes)


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("x,y\n", "{},{}\n"),
        ("\ufeffX;Y\r\n", "{};{}\r\n"),
        ("", "{}\t{}\n"),
        ("", "{:.18e} {:.18e}\n"),
        ("# x y\n", "{} {}\n"),
        ("y,x\n", "{1},{0}\n"),
    ],
)
def test_tables_of_points(tmp_path, header, row):
    text = header + "".join(row.format(*point) for point in SQUARE)
    (tmp_path / "c.txt").write_text(text.replace(".", ",") if ";" in row else text, "utf-8")
    assert read(tmp_path / "c.txt")["c"].points == SQUARE


def test_a_workbook_with_names_holes_and_other_headers(tmp_path):
    rows = [(7, None, *p) for p in SQUARE] + [(7, 1, *p) for p in HOLE] + [(8, None, 1, "?")]
    pd.DataFrame(rows, columns=["Cell", "hole", "U (µm)", "V (µm)"]).to_excel(
        tmp_path / "c.xlsx", index=False
    )
    columns = {"outline": "Cell", "x": "U", "y": "V"}
    outlines = read_outlines({"file": tmp_path / "c.xlsx", "columns": columns})
    assert outlines.unit == "µm"
    assert (outlines.tracings["7"].points, outlines.tracings["7"].holes) == (SQUARE, (HOLE,))
    assert "row 9" in outlines.tracings["8"].problem


def test_outlines_under_an_unknown_header_are_not_joined():
    frame = pd.DataFrame([(name, *p) for name in "ab" for p in SQUARE], columns=["ROI", "x", "y"])
    with pytest.raises(InputError, match='outline = "ROI"'):
        read_outlines(frame)


def test_imagej_selections(tmp_path):
    def selection(name, kind, **fields):
        return roifile.ImagejRoi(roitype=roifile.ROI_TYPE[kind], name=name, **fields)

    polygon = roifile.ImagejRoi.frompoints(SQUARE, name="cell")
    line = roifile.ImagejRoi.frompoints(SQUARE, name="line")
    line.roitype = roifile.ROI_TYPE.POLYLINE
    box = {"left": 5, "top": 7, "right": 45, "bottom": 27}
    others = [selection("oval", "OVAL", **box), selection("box", "RECT", **box), line]
    roifile.roiwrite(tmp_path / "RoiSet.zip", [polygon, *others])
    polygon.tofile(tmp_path / "one.roi")
    tracings = read(tmp_path / "RoiSet.zip")
    assert tracings["cell"].points == read(tmp_path / "one.roi")["cell"].points == SQUARE
    assert polygon_of(tracings["box"]).bounds == (5, 7, 45, 27)
    assert polygon_of(tracings["oval"]).area == pytest.approx(200 * np.pi, rel=2e-4)
    assert "encloses nothing" in tracings["line"].problem


def test_geojson(tmp_path):
    cell = shapely.Polygon(SQUARE, [HOLE])
    parts = shapely.MultiPolygon([shapely.box(0, 0, 1, 1), shapely.box(2, 2, 3, 3)])
    features = [
        {"type": "Feature", "properties": {"name": name}, "geometry": shape.__geo_interface__}
        for name, shape in (("a", cell), ("a", parts), ("", shapely.Point(1, 2)))
    ]
    (tmp_path / "c.json").write_text(
        json.dumps({"type": "FeatureCollection", "features": features})
    )
    tracings = read(tmp_path / "c.json")
    assert polygon_of(tracings["a"]).equals(cell)
    assert "2 separate parts" in tracings["a (2)"].problem
    assert "encloses nothing" in tracings["3"].problem


def save_in_colour(path, labels):
    Image.fromarray(np.array([[0, 0, 0], [0, 0, 9], [0, 9, 0]], np.uint8)[labels]).save(path, "PNG")


@pytest.mark.parametrize(
    "save",
    [
        lambda path, labels: tifffile.imwrite(path, labels.astype(np.uint16)),
        lambda path, labels: tifffile.imwrite(path, labels.astype(np.float32), compression="zlib"),
        lambda path, labels: tifffile.imwrite(path, labels[None].astype(np.uint8), imagej=True),
        lambda path, labels: Image.fromarray(labels.astype(np.uint8)).save(
            path, "TIFF", compression="tiff_lzw"
        ),
        lambda path, labels: Image.fromarray(labels.astype(np.uint16)).save(path, "PNG"),
        lambda path, labels: Image.fromarray(labels > 0).save(path, "PNG"),
        save_in_colour,
    ],
)
def test_masks(tmp_path, save):
    labels = disks((20, 20), (60, 40))
    save(tmp_path / "mask", labels)
    polygons = [polygon_of(each) for each in read(tmp_path / "mask").values()]
    assert_allclose([each.centroid.coords[0] for each in polygons], [(20, 20), (60, 40)])
    assert_allclose([each.area for each in polygons], np.bincount(labels.ravel())[1:] - 0.5)


@pytest.mark.parametrize("radius", [12.3, 20.7, 40.2])
def test_a_mask_is_smoothed_to_its_true_length(tmp_path, radius):
    tifffile.imwrite(tmp_path / "m.tif", disks((50.3, 49.6), radius=radius, size=(99, 99)))
    points = read(tmp_path / "m.tif")["1"].points
    length = Outline(1, points, smoothing=MASK_SMOOTHING).wall_length
    assert length == pytest.approx(2 * np.pi * radius, rel=0.01)


def test_what_is_wrong_with_one_object(tmp_path):
    labels = disks((5, 30), (45, 30), (76, 30))
    labels[28:33, 43:48] = 0
    labels[2:6, 30:34] = labels[50:54, 30:34] = 9
    tifffile.imwrite(tmp_path / "m.tif", labels)
    outlines = read_outlines(tmp_path / "m.tif")
    assert "cut by the image's edge" in outlines.tracings["1"].problem
    assert len(outlines.tracings["2"].holes) == 1
    assert "may be cut by it: '3'" in outlines.warnings[0]
    assert "2 separate parts" in outlines.tracings["9"].problem


@pytest.mark.parametrize(
    ("pixels", "message"),
    [
        (np.random.default_rng(0).integers(0, 200, (50, 50)), "no mask"),
        (np.random.default_rng(0).random((50, 50)), "no mask"),
        (np.zeros((50, 50)), "all background"),
        (np.ones((5, 50, 50)), "stack of 5"),
        (np.zeros((9000, 9000), bool), "limit"),
    ],
)
def test_images_that_are_refused(tmp_path, pixels, message):
    tifffile.imwrite(tmp_path / "m.tif", pixels, compression="zlib")
    with pytest.raises(InputError, match=message):
        read(tmp_path / "m.tif")


def test_a_staircase_and_another_pixel_size_are_warned_of(tmp_path):
    calibration = {"imagej": True, "resolution": (4, 4), "metadata": {"unit": "micron"}}
    tifffile.imwrite(tmp_path / "m.tif", disks((30, 30)).astype(np.uint8), **calibration)
    grid = {"geometry": "outline", "outline": tmp_path / "m.tif", "eps": 1}
    assert not list(doubts_about(Sweep(grid, units=Units("250 nm", "1 µm²/s"))))
    staircase, size = doubts_about(Sweep(grid | {"smoothing": 0}))
    assert "staircase" in staircase and "0.25 micron" in size


@pytest.mark.parametrize("seed", range(12))
def test_a_file_that_is_cut_short_is_never_another_shape(tmp_path, seed):
    path = tmp_path / "file"
    labels = disks((20, 20), (60, 40)).astype(np.uint8)
    [
        lambda: tifffile.imwrite(path, labels),
        lambda: Image.fromarray(labels).save(path, "PNG"),
        lambda: roifile.ImagejRoi.frompoints(SQUARE, name="file").tofile(path),
        lambda: path.write_text(shapely.to_geojson(shapely.Polygon(SQUARE))),
    ][seed % 4]()
    whole = read(path)
    data = path.read_bytes()
    path.write_bytes(data[: np.random.default_rng(seed).integers(8, len(data))])
    try:
        tracings = read(path)
    except InputError:
        return
    assert all(each.problem or each == whole[name] for name, each in tracings.items())


def test_a_name_that_differs_in_one_row():
    def frame(name):
        return pd.DataFrame(SQUARE, columns=["x", "y"]).assign(outline=["a b", name, "a b", "a b"])

    assert read_outlines(frame("a\xa0 b")).tracings["a b"].points == SQUARE
    assert "mistyped" in read_outlines(frame("ab")).warnings[0]
