"""Files of outlines, written by the libraries that users' programs rest on."""

import json

import contourpy
import numpy as np
import pandas as pd
import pytest
import roifile
import shapely
import tifffile
from numpy.testing import assert_allclose
from PIL import Image

from escape_core import Outline
from escape_core.geometry.tracing import Tracing
from sweeps import InputError, Sweep, Units
from sweeps.grid.input_warnings import input_warnings
from sweeps.reading.outlines.files import read_outlines
from sweeps.reading.outlines.masks import SMOOTHING

SQUARE = ((10.0, 10.0), (30.0, 10.0), (30.0, 30.5), (10.0, 30.0))
HOLE = ((15.0, 15.0), (20.0, 15.0), (20.0, 20.0))


def read(path, **options):
    return read_outlines({"file": path, **options}).by_name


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
    assert (outlines.by_name["7"].points, outlines.by_name["7"].holes) == (SQUARE, (HOLE,))
    assert "row 9" in outlines.by_name["8"].problem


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
    length = Outline(1, points, smoothing=SMOOTHING).wall_length
    assert length == pytest.approx(2 * np.pi * radius, rel=0.01)


def test_what_is_wrong_with_one_object(tmp_path):
    labels = disks((5, 30), (45, 30), (76, 30))
    labels[28:33, 43:48] = 0
    labels[2:6, 30:34] = labels[50:54, 30:34] = 9
    tifffile.imwrite(tmp_path / "m.tif", labels)
    outlines = read_outlines(tmp_path / "m.tif")
    assert "cut by the image's edge" in outlines.by_name["1"].problem
    assert len(outlines.by_name["2"].holes) == 1
    assert "may be cut by it: '3'" in outlines.warnings[0]
    assert "2 separate parts" in outlines.by_name["9"].problem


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
    assert not list(input_warnings(Sweep(grid, units=Units("250 nm", "1 µm²/s"))))
    staircase, size = input_warnings(Sweep(grid | {"smoothing": 0}))
    assert "staircase" in staircase and "0.25 µm" in size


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

    assert read_outlines(frame("a\xa0 b")).by_name["a b"].points == SQUARE
    assert "mistyped" in read_outlines(frame("ab")).warnings[0]


def boundary_pixels(mask):
    """In order around it, as Cellpose lists them."""
    contour = contourpy.contour_generator(z=mask.astype(float)).lines(0.999)[0]
    pixels = np.round(contour).astype(int)
    return pixels[np.any(pixels != np.roll(pixels, 1, axis=0), axis=1)]


@pytest.mark.parametrize(
    ("apart", "encoding"), [(",", "ascii"), (";", "utf-8-sig"), ("\t", "utf-16")]
)
def test_cellposes_outlines_are_those_of_its_masks(tmp_path, apart, encoding):
    labels = disks((20, 20), (999, 0), (60, 40))
    labels[40, 70:80] = 3  # a spur, which Cellpose lists out and back
    np.save(tmp_path / "m.npy", labels)
    lines = [apart.join(map(str, boundary_pixels(labels == n).ravel())) for n in (1, 3)]
    (tmp_path / "c.txt").write_text("\r\n\r\n".join(lines) + "\r\n", encoding)
    tracings = read(tmp_path / "c.txt")
    assert "encloses nothing" in tracings.pop("2").problem
    assert tracings == read(tmp_path / "m.npy")


def test_rows_of_x_and_of_y_are_not_cellposes(tmp_path):
    angles = np.linspace(0, 6, 30)
    np.savetxt(
        tmp_path / "c.csv",
        np.round([50 + 20 * np.cos(angles), 50 + 10 * np.sin(angles)]),
        "%d",
        ",",
    )
    with pytest.raises(InputError):
        read(tmp_path / "c.csv")


def test_naparis_shapes(tmp_path):
    turn = np.exp(0.4j)
    box = (50 + 60j) + turn * np.array([-20 - 10j, 20 - 10j, 20 + 10j, -20 + 10j])
    shapes = [("ellipse", box), ("rectangle", box), ("polygon", box[:3]), ("path", box)]
    rows = [
        (index, kind, vertex, 7, z.imag, z.real)
        for index, (kind, corners) in enumerate(shapes)
        for vertex, z in enumerate(corners)
    ]
    headers = ["index", "shape-type", "vertex-index", "axis-0", "axis-1", "axis-2"]
    pd.DataFrame(rows, columns=headers).to_csv(tmp_path / "s.csv", index=False)
    outlines = read_outlines(tmp_path / "s.csv")
    ellipse, rectangle, triangle, path = outlines.by_name.values()
    assert_allclose(
        [polygon_of(x).area for x in (ellipse, rectangle, triangle)], [200 * np.pi, 800, 400], 2e-4
    )
    assert polygon_of(rectangle).buffer(1e-9).contains(polygon_of(ellipse))
    assert_allclose(polygon_of(ellipse).centroid.coords[0], (50, 60))
    assert "napari's path" in path.problem and not outlines.warnings
    named = read(tmp_path / "s.csv", columns={"x": "axis-2", "y": "axis-1", "outline": "index"})
    assert named == outlines.by_name


def test_qupaths_cells(tmp_path):
    def feature(kind, shape, **more):
        geometry = shape.__geo_interface__
        return {"type": "Feature", "geometry": geometry, "properties": {"objectType": kind}, **more}

    cell = feature(
        "cell", shapely.Polygon(SQUARE), nucleusGeometry=shapely.Polygon(HOLE).__geo_interface__
    )
    (tmp_path / "q.geojson").write_text(
        json.dumps([cell, feature("annotation", shapely.box(0, 5, 99, 99))])
    )
    outlines = read_outlines(tmp_path / "q.geojson")
    assert polygon_of(outlines.by_name["1"]).equals(shapely.Polygon(SQUARE))
    nucleus, annotation, edge = outlines.warnings
    assert (
        "without its nucleus" in nucleus and "annotations" in annotation and edge.endswith("'2'.")
    )


def test_selections_along_the_images_edge(tmp_path):
    def cut(x, y):
        ring = shapely.Point(x, y).buffer(10).intersection(shapely.box(0, 0, 100, 100)).exterior
        return roifile.ImagejRoi.frompoints(np.array(ring.coords), name=f"{x} {y}")

    places = (5, 50), (50, 50), (95, 20), (95, 60), (50, 12)
    roifile.roiwrite(tmp_path / "RoiSet.zip", [cut(*place) for place in places])
    (warning,) = read_outlines(tmp_path / "RoiSet.zip").warnings
    assert warning.endswith("cut by it: '5 50', '95 20', '95 60'.")
    cut(50, 99).tofile(tmp_path / "one.roi")
    assert read_outlines(tmp_path / "one.roi").warnings


@pytest.mark.parametrize("mark", ["NA", "NaN", "FALSE", "0.0", "None"])
def test_marks_for_no_hole(tmp_path, mark):
    rows = [f"{x},{y},{mark}" for x, y in SQUARE] + [f"{x},{y},1" for x, y in HOLE]
    (tmp_path / "c.csv").write_text("\n".join(["x,y,hole", *rows]))
    assert read(tmp_path / "c.csv")["c"] == Tracing(SQUARE, (HOLE,))


@pytest.mark.parametrize("spur", [[(20, 50)], [(20, 30)], [(20, 45), (23, 49), (23, 49), (20, 45)]])
@pytest.mark.parametrize("first", range(7))
def test_a_spur_is_dropped_wherever_the_listing_begins(spur, first):
    points = [(0, 0), (40, 0), (40, 40), (20, 40), *spur, (20, 40), (0, 40)]
    points = points[first:] + points[:first]
    with pytest.warns(UserWarning, match="spur"):
        shape = Outline(1, [*points, points[0]])
    assert shapely.Polygon(shape.points).equals(shapely.box(0, 0, 40, 40))
    assert shape.wall_length == 160
    sweep = Sweep({"geometry": "outline", "outline": points, "eps": 1, "smoothing": 2})
    assert "spur of no width is dropped" in next(input_warnings(sweep))


def test_a_fault_names_its_remedy():
    with pytest.raises(InputError, match=r"crosses or touches itself.*redraw it there"):
        Sweep({"geometry": "outline", "outline": [(0, 0), (2, 2), (2, 0), (0, 3)], "eps": 0.1})


@pytest.mark.parametrize(
    ("scales", "warnings"), [((1, 1, 0.5), 1), ((1, 1, 1.6), 1), ((1.2, 1, 1), 0)]
)
def test_pore_centres_that_count_in_voxels(scales, warnings):
    points = np.random.default_rng(0).normal(size=(40, 3))
    points *= 40 * np.divide(scales, np.linalg.norm(points, axis=1, keepdims=True))
    said = list(input_warnings(Sweep({"geometry": "ball", "eps": 1e-3, "centres": points})))
    assert len(said) == warnings and all("lie on no sphere" in each for each in said)
