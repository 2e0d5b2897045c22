"""Masks and label images, however they were saved, calibrated or damaged."""

import io
import pickle

import imagecodecs
import numpy as np
import pandas as pd
import pytest
import shapely
import tifffile
from numpy.testing import assert_allclose
from PIL import Image
from scipy import ndimage
from support import escape

from sweeps import InputError, Sweep, Units, run_sweep
from sweeps.grid.input_warnings import input_warnings
from sweeps.reading.outlines.files import read_outlines

Y, X = np.indices((70, 90))
DIFFUSIVITY = Units(diffusivity="2 µm²/s")


def disk(x=40, y=35, radius=15):
    return np.hypot(X - x, Y - y) < radius


@pytest.fixture
def saved(tmp_path):
    def save(pixels, name="m.tif", **options):
        pixels = pixels.astype(np.uint8) if pixels.dtype == bool else pixels
        tifffile.imwrite(tmp_path / name, pixels, **options)
        return tmp_path / name

    return save


def areas(path, **options):
    tracings = read_outlines({"file": path, **options}).by_name
    return {n: x.problem or shapely.Polygon(x.points, x.holes).area for n, x in tracings.items()}


def sweep_of(outline, units=None, **axes):
    return Sweep(
        {"geometry": "outline", "outline": outline, "eps": 2} | axes, units=units, rtol=1e-4
    )


def random_labels(rng):
    """Lumpy cells that touch each other, and perhaps the edge."""
    bumps = ndimage.gaussian_filter(rng.normal(size=X.shape), 3) * 12
    centres = np.array([(x, y) for x in (18, 45, 72) for y in (20, 50)]) + rng.uniform(
        -5, 5, (6, 2)
    )
    distances = np.array([np.hypot(X - x, Y - y) + bumps for x, y in centres])
    values = rng.choice(np.arange(1, 120), 6, replace=False)
    return (values[distances.argmin(axis=0)] * (distances.min(axis=0) < 13)).astype(np.uint8)


def as_tiff(labels, rng):
    dtype = rng.choice(["u1", "i1", "u2", "i2", "u4", "i4", "u8", "f2", "f4", "f8"])
    photometric = rng.choice(["minisblack", "miniswhite", "palette"][: 2 + (dtype == "u1")])
    compression = rng.choice(["none", "lzw", "zlib", "zstd", "lzma", "packbits"])
    file = io.BytesIO()
    with tifffile.TiffWriter(
        file, byteorder=rng.choice([*"<>"]), bigtiff=rng.random() < 0.3
    ) as tiff:
        tiff.write(
            labels.astype(dtype),
            photometric=photometric,
            colormap=rng.integers(2**16, size=(3, 256), dtype="u2")
            if photometric == "palette"
            else None,
            compression=compression,
            predictor=compression in ("lzw", "zlib") and dtype in ("u1", "i2", "f4"),
            tile=(32, 32) if rng.random() < 0.3 else None,
            extratags=[(274, "H", 1, int(rng.integers(1, 9)))],  # the orientation
            metadata=None,
        )
        if rng.random() < 0.3:
            tiff.write(labels[::4, ::4], subfiletype=1, metadata=None)
    return file.getvalue()


def written(write):
    file = io.BytesIO()
    write(file)
    return file.getvalue()


def with_palette(labels, rng):
    image = Image.fromarray(labels).convert("P")
    image.putpalette(rng.integers(256, size=768).tolist())
    return written(lambda file: image.save(file, "PNG"))


def in_grey_colours(labels, channels):
    return np.dstack(
        [labels] * (3 if channels > 2 else 1) + [np.full_like(labels, 255)] * (1 - channels % 2)
    )


WAYS = [
    *[as_tiff] * 6,
    with_palette,
    lambda x, rng: imagecodecs.png_encode(x.astype(rng.choice(["u1", "u2"]))),
    lambda x, rng: imagecodecs.png_encode(in_grey_colours(x.astype("u2"), rng.integers(2, 5))),
    lambda x, rng: written(lambda f: np.save(f, np.asfortranarray(x.astype(">i4"))[None])),
    lambda x, rng: written(lambda f: tifffile.imwrite(f, x, imagej=True)),
    lambda x, rng: written(lambda f: tifffile.imwrite(f, x[None, None], ome=True)),
    lambda x, rng: written(lambda f: tifffile.imwrite(f, in_grey_colours(x, 3), photometric="rgb")),
    lambda x, rng: written(lambda f: Image.fromarray(x).save(f, "TIFF", compression="tiff_lzw")),
]


@pytest.mark.parametrize("seed", range(8))
def test_the_same_samples_give_the_same_outlines(tmp_path, seed):
    rng = np.random.default_rng(seed)
    labels = random_labels(rng)
    np.save(tmp_path / "plain.npy", labels)
    plain = read_outlines(tmp_path / "plain.npy").by_name
    measured = {
        int(n): x for n, x in areas(tmp_path / "plain.npy").items() if not isinstance(x, str)
    }
    assert len(measured) >= 3
    assert_allclose(list(measured.values()), np.bincount(labels.ravel())[list(measured)], atol=3)
    for write in WAYS:
        (tmp_path / "other").write_bytes(write(labels, rng))
        assert read_outlines(tmp_path / "other").by_name == plain


def test_labels_in_sixteen_bits_of_colour_and_in_two_of_grey(tmp_path):
    labels = 300 * disk(20) + 301 * disk(60)
    (tmp_path / "a").write_bytes(imagecodecs.png_encode(np.dstack([labels.astype("u2")] * 3)))
    assert list(areas(tmp_path / "a")) == ["300", "301"]
    Image.fromarray(disk()).save(tmp_path / "b", "TIFF", compression="group4")
    Image.fromarray(disk()).save(tmp_path / "c", "PNG")
    assert areas(tmp_path / "b") == areas(tmp_path / "c") == {"1": disk().sum() - 0.5}


@pytest.mark.parametrize("planes", [2, 3, 4, 5])
@pytest.mark.parametrize("options", [{}, {"metadata": None}, {"ome": True}, {"imagej": True}])
@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_a_stack_is_never_a_colour_image(saved, planes, options):
    with pytest.raises(InputError, match=f"stack of {planes}"):
        areas(saved(np.stack([disk(radius=9 + n) for n in range(planes)]), **options))


def ome(**sizes):
    return {"ome": True, "metadata": {f"PhysicalSize{key}": x for key, x in sizes.items()}}


def imagej(unit, per_unit, **more):
    return {"imagej": True, "resolution": per_unit, "metadata": {"unit": unit, **more}}


def described(text, per_unit, unit):
    return {"description": text, "metadata": None, "resolution": per_unit, "resolutionunit": unit}


@pytest.mark.parametrize(
    ("options", "width", "height"),
    [
        (ome(X=0.1, Y=0.3), 0.1, 0.3),
        (ome(X=250, XUnit="nm", Y=0.125), 0.25, 0.125),
        (imagej("micron", (4, 4)), 0.25, 0.25),
        (imagej("\\u00B5m", (4, 2)), 0.25, 0.5),
        (imagej("nm", (0.01, 5), yunit="um"), 0.1, 0.2),
        (described("ImageJ=1.54f\nunit=um", (50_000, 50_000), "centimeter"), 0.2, 0.2),
        (described("", (50_000, 50_000), "centimeter"), 0.2, 0.2),
        (described("", (127_000, 127_000), "inch"), 0.2, 0.2),
    ],
)
def test_a_calibrated_image_supplies_the_length(saved, options, width, height):
    sweep = sweep_of(saved(disk(), **options), DIFFUSIVITY)
    assert sweep.axes["length"] == width and not list(input_warnings(sweep))
    data = run_sweep(sweep.asking(["area", "perimeter"]))
    assert data.area == pytest.approx(disk().sum() * width * height, rel=0.015)
    ellipse = shapely.affinity.scale(shapely.Point(0, 0).buffer(14.9, 200), width, height)
    assert data.perimeter == pytest.approx(ellipse.length, rel=0.015)


@pytest.mark.parametrize(
    "options",
    [
        {},
        ome(),
        imagej("pixel", (1, 1)),
        described("ImageJ=1.53t\nunit=", (1, 1), "none"),
        described("", (72, 72), "inch"),
        imagej("inch", (300, 300)),
        described("", (300, 300), "inch"),
        described("", (37.8, 37.8), "centimeter"),
    ],
)
def test_an_image_without_a_calibration_supplies_none(saved, options):
    assert not list(input_warnings(sweep_of(saved(disk(), **options))))
    with pytest.raises(InputError, match="the size of one pixel"):
        sweep_of(saved(disk(), **options), DIFFUSIVITY)


def test_the_users_length_wins_and_other_shapes_get_none(saved):
    path = saved(disk(), **ome(X=0.1, Y=0.1))
    sweep = sweep_of(path, Units("1 µm", "2 µm²/s"))
    assert sweep.axes["length"] == 1 and "a pixel is 0.1 µm" in next(input_warnings(sweep))
    with pytest.raises(InputError, match="the size of one pixel"):
        sweep_of(path, DIFFUSIVITY, geometry=["outline", "disk"])


def test_images_of_different_pixels_share_one_sweep(saved, tmp_path):
    fine = saved(disk(radius=30), "fine.tif", **ome(X=0.1, Y=0.1))
    coarse = saved(disk(radius=15), "coarse.tif", **ome(X=0.2, Y=0.2))
    grid = {"geometry": "outline", "outline": [fine, coarse], "width": "0.4 µm"}
    with pytest.warns(UserWarning, match="pixels differ"):
        data = run_sweep(Sweep(grid, units=DIFFUSIVITY, rtol=1e-4), tmp_path / "s")
    with pytest.raises(InputError, match="exit_x cannot count in pixels"):
        Sweep(grid | {"exit_x": 40}, units=DIFFUSIVITY)
    assert_allclose(data.area, 9 * np.pi, rtol=0.025)
    assert_allclose(data.gmfpt[0], data.gmfpt[1], rtol=0.025)
    assert "0 computed" in escape("run", tmp_path / "s", "-o", tmp_path / "s")
    assert "only some images" in next(input_warnings(sweep_of([fine, saved(disk())])))


def test_each_case_gives_its_own_pixel(saved):
    paths = [str(saved(disk(), f"{x}.tif", **ome(X=x, Y=x))) for x in (0.1, 0.65)]
    cases = pd.DataFrame({"outline": paths, "length (µm)": [0.1, 0.65]})
    grid = {"geometry": "outline", "eps": 2}
    sweep = Sweep(grid, cases=cases, units=DIFFUSIVITY)
    assert not list(input_warnings(sweep))
    assert_allclose(
        run_sweep(sweep.asking(["area"])).area, disk().sum() * np.square([0.1, 0.65]), rtol=0.015
    )
    assert "0.1 to 0.65 µm" in next(input_warnings(sweep_of(paths, Units("0.1 µm", "2 µm²/s"))))


def test_a_thumbnail_has_its_own_calibration(tmp_path):
    with tifffile.TiffWriter(tmp_path / "m.tif") as tiff:
        for step in (4, 1):
            options = described("", (50_000 / step,) * 2, "centimeter")
            tiff.write(disk()[::step, ::step].astype("u1"), subfiletype=int(step > 1), **options)
    assert sweep_of(tmp_path / "m.tif", DIFFUSIVITY).axes["length"] == 0.2


def test_a_large_pixel_is_doubted(saved):
    sweep = sweep_of(saved(disk(), **described("", (400, 400), "inch")), DIFFUSIVITY)
    assert "63.5 µm is taken as length" in next(input_warnings(sweep))


def test_cells_without_a_background_and_a_black_cell(saved, tmp_path):
    tiles = (1 + X // 10 + 10 * (Y // 10)).astype("u1")
    assert list(areas(saved(tiles)).values()).count(99.5) == 7 * 5
    colours = np.array([[0, 0, 0, 0], [255, 0, 0, 255], [0, 0, 0, 255]], "u1")
    Image.fromarray(colours[disk(20) + 2 * disk(60)]).save(tmp_path / "m.png")
    assert list(areas(tmp_path / "m.png").values()) == [disk(20).sum() - 0.5] * 2
    assert "rectangle with holes" in read_outlines(saved(np.pad(~disk(), 4))).warnings[0]


@pytest.mark.parametrize(("behind", "cell"), [(255, 0), (1, 2), (-1, 0), (9, 3)])
def test_the_border_shows_the_background(saved, behind, cell):
    mask = disk(30) & ~disk(30, radius=5) | disk(89, 20, 9)
    path = saved(np.where(mask, cell, behind).astype("i2"))
    assert areas(path) == areas(saved(mask, "plain.tif"))
    assert f"taken to be {behind}" in read_outlines(path).warnings[0]
    assert not read_outlines({"file": path, "background": behind}).warnings


def test_a_border_that_leaves_doubt(saved):
    framed = disk()
    framed[:2] = framed[-2:] = framed[:, :2] = framed[:, -2:] = True
    halves = np.where(disk(20, radius=9), 3, 1 + (X > 45)).astype("u1")
    for pixels in (framed, halves):
        with pytest.raises(InputError, match="background = "):
            areas(saved(pixels))
    assert areas(saved(halves), background=1)["3"] == disk(20, radius=9).sum() - 0.5
    with pytest.raises(InputError, match="no pixel has the background 7"):
        areas(saved(halves), background=7)
    crowded = (X % 30 != 15) & (Y % 30 != 15)
    assert 29**2 - 0.5 in areas(saved(crowded)).values()


def test_a_coloured_background(saved):
    colours = np.array([[10, 20, 30], [255, 0, 0], [0, 0, 0]], "u1")[disk(20) + 2 * disk(60)]
    path = saved(colours, photometric="rgb")
    assert "background is [10, 20, 30]" in read_outlines(path).accounts[0]
    assert list(areas(path, background=[10, 20, 30]).values()) == [disk(20).sum() - 0.5] * 2


def test_the_command_says_what_it_read(saved):
    mask = disk() | disk(0, 0, 9)
    mask[60, 80] = True
    path = saved(~mask, **ome(X=0.1, Y=0.2))
    options = ("--diffusivity", "2 µm²/s", "--width", "1 µm", "--rtol", 1e-3, "--background", 1)
    said = escape("solve", "--outline", path, *options)
    assert "2 outlines in 90 × 70 pixels of 0.1 × 0.2 µm" in said and "background is 1" in said
    assert "invalid: 1 cut by the image's edge. Specks that get no outline: 1." in said
    assert "taken to be" not in said


def test_cells_that_share_a_corner_are_two(saved):
    mask = np.zeros((60, 60), "u1")
    mask[10:30, 10:30] = mask[30:50, 30:50] = 1
    assert areas(saved(mask)) == {"1": 399.5, "2": 399.5}
    assert "share only a corner" in next(input_warnings(sweep_of(saved(mask))))
    mask[5, 5] = 2
    assert "2 separate parts" in areas(saved(mask))["1"]


def test_debris_and_cells_that_are_not_filled(saved):
    mask = disk() | disk(10, 10, 2)
    assert "may be debris: '1'" in read_outlines(saved(mask)).warnings[0]
    line = disk(radius=30) & ~ndimage.binary_erosion(disk(radius=30))
    assert areas(saved(line)) == {"1": "the object is only a line around a cell"}


def test_a_pinhole_is_filled_and_a_nucleus_is_not(saved):
    mask = disk() & ~disk(radius=4)
    holed = mask.copy()
    holed[35, 50] = holed[25, 40:42] = False
    with pytest.warns(UserWarning, match="holes too small for the smoothing are filled"):
        filled = run_sweep(sweep_of(saved(holed)))
    assert filled.gmfpt == pytest.approx(run_sweep(sweep_of(saved(mask))).gmfpt.item(), rel=1e-9)
    assert filled.area < disk().sum() - 30
    assert not list(input_warnings(sweep_of(saved(holed), smoothing=0.5)))


def test_stray_pixels_of_a_label_are_dropped(saved):
    labels = (5 * disk(20) + 6 * disk(60)).astype("u1")
    clean = areas(saved(labels))
    labels[2, 40] = 5
    assert areas(saved(labels)) == clean
    assert "stray pixels" in next(input_warnings(sweep_of(saved(labels))))


@pytest.mark.parametrize("seed", range(20))
@pytest.mark.filterwarnings("ignore:holes too small")
def test_a_noisy_disk_is_one_valid_cell(saved, seed):
    noise = np.random.default_rng(seed).normal(size=X.shape)
    mask = ndimage.gaussian_filter(1.0 * disk(radius=22), 1.5) + 0.22 * noise > 0.5
    data = run_sweep(sweep_of(saved(mask)).asking(["area"]))
    assert data.status.values.tolist() == [1]
    assert data.area.item() == pytest.approx(np.pi * 22**2, rel=0.03)


@pytest.mark.parametrize("label", [2, 3, 40, 255])
@pytest.mark.parametrize("zoom", [0.7, 2, 4, 9])
def test_labels_that_were_resized_with_interpolation(saved, label, zoom):
    resized = np.round(ndimage.zoom(label * disk(radius=20.0).astype(float), zoom, order=1))
    with pytest.raises(InputError, match="interpolation"):
        sweep_of(saved(resized.astype("u1")))


def test_a_rim_is_refused_and_a_cytoplasm_is_not(saved):
    def around(radius):
        return areas(saved(np.where(disk(), 1, 255 * disk(radius=radius)).astype("u1")))

    assert all("thin rim" in each for each in around(19).values())
    assert around(28)["1"] == disk().sum() - 0.5


class Trap:
    def __reduce__(self):
        return pytest.fail, ("the file was unpickled",)


@pytest.mark.parametrize(
    ("write", "cause"),
    [
        (lambda f: np.save(f, {"masks": Trap()}), "pickled.*PNG or TIFF"),
        (lambda f: pickle.dump(Trap(), f), "pickle"),
        (lambda f: np.savez(f, disk()), r"\.npz.*\.npy"),
        (lambda f: np.save(f, np.ones((3, 9, 9))), "stack of 3"),
        (lambda f: np.save(f, np.ones((30, 2))), "columns x and y"),
        (lambda f: Image.fromarray(disk()).save(f, "BMP"), "BMP.*PNG"),
        (lambda f: Image.fromarray(disk()).convert("L").save(f, "JPEG"), "JPEG.*PNG"),
        (lambda f: tifffile.imwrite(f, 255 * disk().astype("u1"), compression="jpeg"), "JPEG"),
        (lambda f: pytest.importorskip("h5py").File(f, "w").close(), "HDF5.*TIFF"),
        (lambda f: f.write(b'{"images": [], "annotations": []}'), "COCO.*GeoJSON"),
        (lambda f: f.write(b'<?xml version="1.0"?>\n<svg/>'), "SVG"),
        (lambda f: f.write(b"# a cube\no cube\nv 0 0 1\n"), "3D surface"),
    ],
)
def test_other_formats_are_refused_by_name(tmp_path, write, cause):
    (tmp_path / "file").write_bytes(written(write))
    with pytest.raises(InputError, match=cause):
        read_outlines(tmp_path / "file")


@pytest.mark.parametrize(("side", "is_valid"), [(3, True), (5, False)])
def test_a_label_may_lose_a_piece_of_under_one_per_cent(saved, side, is_valid):
    labels = np.zeros((70, 70), np.uint8)
    labels[5:45, 5:45] = labels[50 : 50 + side, 10 : 10 + side] = 1
    labels[50:60, 50:60] = 2
    assert (read_outlines(saved(labels)).by_name["1"].problem == "") == is_valid
