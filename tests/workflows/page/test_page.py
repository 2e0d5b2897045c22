"""The page, in a real browser."""

import json
import re
import shutil
import time
from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support import escape, loaded

from escape_core import Disk, solve
from sweeps import Sweep, run_sweep
from workflows.page import LARGEST_FILE

TITLE = "</script><b>$$x$$ /* data */"


@pytest.fixture(scope="module")
def shared(tmp_path_factory):
    folder = tmp_path_factory.mktemp("shared")
    (folder / "w.toml").write_text(
        f'title = "{TITLE}"\nquantities = ["gmfpt", "mfpt"]\n'
        '[units]\nlength = "5 µm"\ndiffusivity = "2 µm²/s"\n[grid]\ngeometry = "annulus"\n'
        'width = ["0.5 µm", "1 µm", "2 µm", "4 µm", "8 µm", "40 µm"]\nmu = [0, 0.5, 1]\n'
        'r_c = { start = "0 µm", stop = "4 µm", num = 9 }\n'
        'r_frac = { start = 0, stop = 1, num = 9 }\ntheta = { start = 0, stop = "pi", num = 25 }\n'
        '[optimize]\nover = "r_c"\n',
        encoding="utf-8",
    )
    escape("run", folder / "w.toml", "-o", folder / "s", "--workers", 1)
    escape("export", folder / "s", folder / "page.html")
    return folder


@pytest.fixture(scope="module")
def large(tmp_path_factory):
    """Two stores, of a million values and of more than a page or a workbook takes."""
    folder = tmp_path_factory.mktemp("large")
    for name, count in (("million", 1000), ("more", 2500)):
        grid = {"eps": np.geomspace(0.01, 1, 10), "mu": np.linspace(0, 1, 100)}
        grid |= {"geometry": "annulus", "r_c": np.linspace(0.1, 0.8, count)}
        run_sweep(Sweep(grid), folder / name)
    return folder


@pytest.mark.browser
def test_a_store_beyond_excel_is_refused(large):
    assert ".csv" in escape("export", large / "more", large / "s.xlsx", code=2)
    assert not (large / "s.xlsx").exists()


def test_a_title_cannot_end_the_pages_script(shared):
    page = (shared / "page.html").read_text(encoding="utf-8")
    data = re.search(r'id="data">(.*?)</script>', page)[1]
    assert json.loads(data)["title"] == TITLE


@pytest.fixture
def browser(tmp_path):
    from selenium import webdriver

    options = webdriver.ChromeOptions()
    quiet = ("--disable-background-networking", "--host-resolver-rules=MAP * ~NOTFOUND")
    for flag in ("--headless=new", "--no-sandbox", "--window-size=1280,860", *quiet):
        options.add_argument(flag)
    options.set_capability("goog:loggingPrefs", {"browser": "ALL", "performance": "ALL"})
    options.add_experimental_option("prefs", {"download.default_directory": str(tmp_path)})
    with webdriver.Chrome(options, webdriver.ChromeService(shutil.which("chromedriver"))) as driver:
        yield driver
        assert not [each for each in driver.get_log("browser") if each["level"] != "INFO"]
        events = [json.loads(each["message"])["message"] for each in driver.get_log("performance")]
        sent = [e["params"] for e in events if e["method"] == "Network.requestWillBeSent"]
        urls = [own["request"]["url"] for own in sent if own["documentURL"].startswith("file:")]
        assert urls and all(url.startswith(("file:", "data:", "blob:")) for url in urls)


def until(condition):
    for _ in range(300):
        if found := condition():
            return found
        time.sleep(0.05)
    raise TimeoutError


def drawn(browser, action):
    def stamp():
        return browser.execute_script("return document.body.dataset.drawn")

    before = stamp()
    action()
    until(lambda: stamp() not in (before, None))


def text_of(browser, name):
    return browser.find_element("id", name).text


def shown_value(browser):
    return float(re.match(r"\w+ = (\S+)", text_of(browser, "readout"))[1])


def slide(browser, dim, steps):
    from selenium.webdriver import Keys

    browser.find_element("name", dim).send_keys(Keys.HOME + Keys.RIGHT * steps)


@pytest.mark.browser
def test_the_page(shared, browser, tmp_path):
    from selenium.webdriver import ActionChains
    from selenium.webdriver.support.select import Select

    data = loaded(shared / "s")
    drawn(browser, lambda: browser.get((shared / "page.html").as_uri()))
    assert text_of(browser, "title") == TITLE and not browser.find_elements("tag name", "b")
    assert "cannot exceed" in text_of(browser, "doubts") and "Rupprecht" in text_of(
        browser, "citation"
    )
    sketch = browser.find_element("id", "sketch").get_attribute("innerHTML")
    drawn(browser, lambda: slide(browser, "mu", 2))
    slide(browser, "width", 1)
    slide(browser, "r_c", 3)
    assert shown_value(browser) == pytest.approx(
        data.gmfpt.sel(width=1, r_c=1.5, mu=1).item(), rel=1e-9
    )
    assert " s (ok)" in text_of(browser, "readout")
    assert browser.find_element("id", "sketch").get_attribute("innerHTML") != sketch

    drawn(browser, browser.find_element("id", "as-lines").click)
    curve = "return [...Bokeh.documents.at(-1).roots()[0].renderers[0].data_source.data.y]"
    assert browser.execute_script(curve) == data.gmfpt.sel(width=0.5, mu=1).values.tolist()

    browser.find_element("id", "download").click()
    until((tmp_path / "gmfpt.csv").exists)
    table = pd.read_csv(tmp_path / "gmfpt.csv", float_precision="round_trip")
    assert_allclose(table["gmfpt (s)"], data.gmfpt.sel(mu=1).values.T.ravel(), rtol=0)
    errors = data.gmfpt_error.sel(mu=1).values.T.ravel()
    assert_allclose(table["gmfpt_error (s)"], errors, rtol=0.08)

    drawn(browser, lambda: Select(browser.find_element("id", "quantity")).select_by_value("mfpt"))
    plot = browser.find_element("id", "plot")
    ActionChains(browser).move_to_element_with_offset(plot, 40, -120).move_by_offset(1, 1).perform()
    typed = dict(re.findall(r"(\w+) = ([\d.e-]+)", text_of(browser, "readout").splitlines()[1]))
    there = data.mfpt.sel({axis: float(x) for axis, x in typed.items()}, method="nearest")
    assert shown_value(browser) == pytest.approx(there.item(), rel=1e-9) and 0.3 < there.theta < 1.5


@pytest.mark.browser
@pytest.mark.parametrize("name", ["million", "more"])
def test_a_large_page(large, browser, name):
    escape("export", large / name, large / f"{name}.html")
    assert (large / f"{name}.html").stat().st_size <= LARGEST_FILE
    drawn(browser, lambda: browser.get((large / f"{name}.html").as_uri()))
    assert ("Thinned" in text_of(browser, "thinned")) == (name == "more")
    for dim in ("eps", "mu", "r_c"):
        slide(browser, dim, 0)
    assert shown_value(browser) == pytest.approx(loaded(large / name).gmfpt.item(0), rel=1e-9)


@pytest.mark.browser
def test_a_traced_shape_is_mapped_as_it_is(browser, tmp_path):
    from selenium.webdriver import ActionChains

    corner = [(0, 0), (2, 0), (2, 1), (1, 1), (1, 2), (0, 2)]
    starts = dict.fromkeys("xy", np.linspace(0.02, 1.98, 41))
    grid = {"geometry": "outline", "outline": {"<b>L": corner}, "eps": 0.2, "at": 1} | starts
    run_sweep(Sweep(grid, ["mfpt"], rtol=1e-4), tmp_path / "s")
    escape("export", tmp_path / "s", tmp_path / "page.html")
    drawn(browser, lambda: browser.get((tmp_path / "page.html").as_uri()))
    assert len(browser.find_elements("css selector", "#sketch polyline")) == 9
    plot = browser.find_element("id", "plot")
    ActionChains(browser).move_to_element_with_offset(plot, -80, 80).perform()
    x, y = map(float, re.findall(r"\b[xy] = ([\d.]+)", text_of(browser, "readout")))
    value = loaded(tmp_path / "s").mfpt.sel(x=x, y=y, method="nearest").item()
    assert x < 1 and y < 1 and shown_value(browser) == pytest.approx(value, rel=1e-9)
    browser.save_screenshot(tmp_path / "page.png")


@pytest.mark.browser
def test_the_page_maps_the_pores(browser, tmp_path):
    from selenium.webdriver import ActionChains

    grid = {"geometry": "ball", "eps": [0.03, 0.06], "pores": 60, "seed": 1}
    data = run_sweep(Sweep(grid, ["global_splitting"], rtol=1e-4), tmp_path / "s")
    escape("export", tmp_path / "s", tmp_path / "page.html")
    drawn(browser, lambda: browser.get((tmp_path / "page.html").as_uri()))
    assert len(browser.find_elements("css selector", "#sketch polyline")) == 12 + 60
    seen = set()
    for offset in (-200, 0, 150):
        plot = browser.find_element("id", "plot")
        ActionChains(browser).move_to_element_with_offset(plot, offset, 20).perform()
        time.sleep(0.3)
        number = int(re.search(r"exit = (\d+)", text_of(browser, "readout"))[1])
        share = data.global_splitting.sel(eps=0.06, exit=number)
        assert shown_value(browser) == pytest.approx(float(share))
        seen.add(number)
    assert len(seen) == 3


PLOT = "Bokeh.documents.at(-1).roots()[0]"


def opened(browser, folder, workflow):
    if "\n" in workflow:
        (folder / "w.toml").write_text(workflow)
        workflow = folder / "w.toml"
    escape("run", workflow, "-o", folder / "page.html", "--workers", 1)
    drawn(browser, lambda: browser.get((folder / "page.html").as_uri()))


def chosen(browser):
    names = ("quantity", "across", "second")
    return [browser.find_element("id", name).get_attribute("value") for name in names]


def marker(browser):
    data = f"{PLOT}.renderers.at(-1).data_source.data"
    return browser.execute_script(f"return [...{data}.x, ...{data}.y]")


@pytest.mark.browser
def test_the_page_opens_on_which_pore_wins(browser, tmp_path):
    opened(browser, tmp_path, "two-pores")
    assert chosen(browser) == ["global_splitting", "at_2", "exit"]
    assert "exit 1 wins" in text_of(browser, "readout") and "(2D)" in text_of(browser, "fixed")
    assert {each.text for each in browser.find_elements("css selector", "#sketch text")} == {*"12"}
    slide(browser, "at_2", 5)
    assert marker(browser) == pytest.approx([0.1, shown_value(browser)])
    legends = "{}.{}.filter((each) => each instanceof Bokeh.Legend).length"
    counts = (legends.format(f"return {PLOT}", place) for place in ("center", "below"))
    assert list(map(browser.execute_script, counts)) == [0, 1]


@pytest.mark.browser
def test_equal_pores_tie(browser, tmp_path):
    grid = '[grid]\ngeometry = "disk"\neps = 0.2\neps_2 = 0.2\nat_2 = [0.3, 1]'
    opened(browser, tmp_path, f'quantities = ["gmfpt", "global_splitting"]\n{grid}')
    assert "ties with" in text_of(browser, "readout")


@pytest.mark.browser
def test_the_page_opens_on_the_column_that_explains_most(browser, tmp_path):
    opened(browser, tmp_path, "measured-cells")
    assert chosen(browser)[:2] == ["gmfpt", "length"] and "radius = " in text_of(browser, "readout")


@pytest.mark.browser
def test_the_readout_gives_the_optimum_and_a_log_axis_skips_zero(shared, browser):
    drawn(browser, lambda: browser.get((shared / "page.html").as_uri()))
    slide(browser, "width", 1)
    best = loaded(shared / "s", "optimum").sel(width=1, mu=0.5)
    words = text_of(browser, "readout").splitlines()[-1]
    assert "optimum of gmfpt" in words
    numbers = [float(each) for each in re.findall(r"\d[\d.]*(?= )", words)]
    assert_allclose(numbers, [best.gmfpt_opt, best.r_c_opt, 100 * best.gain], rtol=5e-3)
    drawn(browser, browser.find_element("id", "log-across").click)
    assert browser.execute_script(f"return {PLOT}.x_scale instanceof Bokeh.LogScale")
    assert "leaves out r_c ≤ 0" in text_of(browser, "doubts")


@pytest.mark.browser
def test_a_blank_is_explained_and_a_constant_has_a_scale(browser, tmp_path):
    grid = '[grid]\ngeometry = "annulus"\neps = 1\nr_c = 0.6\nr = [0.1, 0.2, 0.9]\ntheta = 0\n'
    unused = "depth = [1, 2, 3, 4, 5]\naspect = [1, 2, 3, 4, 5]"
    opened(browser, tmp_path, f'quantities = ["mfpt"]\n{grid}{unused}')
    assert "no value (the start lies inside the core" in text_of(browser, "readout")
    drawn(browser, lambda: browser.find_element("name", "r").send_keys("\ue010"))  # the End key
    mapper = f"{PLOT}.right[0].color_mapper"
    low, high = browser.execute_script(f"return [{mapper}.low, {mapper}.high]")
    assert low < shown_value(browser) < high


@pytest.mark.browser
def test_on_a_phone_the_plot_stays_in_view(shared, browser):
    phone = {"width": 380, "height": 680, "deviceScaleFactor": 1, "mobile": True}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", phone)
    drawn(browser, lambda: browser.get((shared / "page.html").as_uri()))
    box = "return document.querySelector(arguments[0]).getBoundingClientRect().toJSON()"
    for dim in ("width", "r_c", "mu"):
        browser.execute_script(f"document.querySelector('[name={dim}]').scrollIntoView()")
        plot, slider = (browser.execute_script(box, name) for name in ("#plot", f"[name={dim}]"))
        assert 0 <= plot["top"] < plot["bottom"] < slider["top"] < slider["bottom"] <= 680


@pytest.mark.browser
def test_a_mirrored_map_swaps_the_exits(browser, tmp_path):
    from selenium.webdriver import ActionChains
    from selenium.webdriver.support.select import Select

    opened(
        browser,
        tmp_path,
        'quantities = ["splitting"]\n[grid]\ngeometry = "disk"\neps = 0.2\npores = 3\n'
        'r = { start = 0, stop = 1, num = 11 }\ntheta = { start = 0, stop = "pi", num = 13 }\n',
    )
    for name, value in (("across", "theta"), ("second", "r")):
        if browser.find_element("id", name).get_attribute("value") != value:
            drawn(browser, partial(Select(browser.find_element("id", name)).select_by_value, value))
    drawn(browser, lambda: slide(browser, "exit", 1))
    plot = browser.find_element("id", "plot")
    x, y = browser.execute_script(
        f"const {{ frame, canvas_view }} = Bokeh.index.get_one({PLOT});"
        "const box = canvas_view.el.getBoundingClientRect();"
        "return [box.x + frame.x_scale.compute(0.45), box.y + frame.y_scale.compute(-0.78)];"
    )
    centre = np.add(
        [plot.rect["x"], plot.rect["y"]], np.array([plot.rect["width"], plot.rect["height"]]) / 2
    )
    ActionChains(browser).move_to_element_with_offset(plot, *map(int, [x, y] - centre)).perform()
    time.sleep(0.3)
    browser.save_screenshot(tmp_path / "page.png")
    beside_pore_2 = solve(Disk(0.2, pores=3)).splitting(2, 0.9, 5 * np.pi / 3)
    assert shown_value(browser) == pytest.approx(beside_pore_2)
