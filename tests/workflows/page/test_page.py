"""The page, in a real browser."""

import html
import json
import os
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
    assert f'<h1 id="title">{html.escape(TITLE)}</h1>' in page and "<noscript>" in page


def chromium(downloads):
    from selenium import webdriver

    options = webdriver.ChromeOptions()
    quiet = ("--disable-background-networking", "--host-resolver-rules=MAP * ~NOTFOUND")
    for flag in ("--headless=new", *quiet, *["--no-sandbox"] * (os.geteuid() == 0)):
        options.add_argument(flag)
    options.set_capability("goog:loggingPrefs", {"browser": "ALL", "performance": "ALL"})
    options.add_experimental_option("prefs", {"download.default_directory": str(downloads)})
    return webdriver.Chrome(options, webdriver.ChromeService(shutil.which("chromedriver")))


def firefox(downloads, has_scripts=True):
    from selenium import webdriver

    options = webdriver.FirefoxOptions()
    options.add_argument("--headless")
    options.binary_location = shutil.which("firefox-esr") or shutil.which("firefox")
    preferences = {"browser.download.folderList": 2, "browser.download.dir": str(downloads)}
    preferences |= {"network.dns.disabled": True, "javascript.enabled": has_scripts}
    for name, value in preferences.items():
        options.set_preference(name, value)
    return webdriver.Firefox(options, webdriver.FirefoxService(shutil.which("geckodriver")))


@pytest.fixture(params=[chromium, firefox])
def browser(request, tmp_path):
    with request.param(tmp_path) as driver:
        driver.set_window_size(1280, 900)
        yield driver
        assert not any(each.text for each in driver.find_elements("id", "failure"))
        if request.param is firefox:  # which keeps no log
            return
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
    assert first_line(browser) == data.gmfpt.sel(width=0.5, mu=1).values.tolist()

    table = downloaded(browser, tmp_path / "gmfpt.csv")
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
    escape("export", large / name, large / f"{name}.html", "--overwrite")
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


def point_at(browser, x, y):
    """Actions that begin with the pointer at these values of the plot's axes."""
    from selenium.webdriver import ActionChains

    place = browser.execute_script(
        f"const {{ frame, canvas_view }} = Bokeh.index.get_one({PLOT});"
        "const box = canvas_view.el.getBoundingClientRect();"
        f"return [box.x + frame.x_scale.compute({x}), box.y + frame.y_scale.compute({y})];"
    )
    actions = ActionChains(browser, duration=50)
    actions.w3c_actions.pointer_action.move_to_location(*map(round, place))
    return actions


def choose(browser, name, value):
    from selenium.webdriver.support.select import Select

    drawn(browser, partial(Select(browser.find_element("id", name)).select_by_value, value))


def downloaded(browser, path):
    browser.find_element("id", "download").click()
    until(lambda: path.exists() and path.stat().st_size)
    return pd.read_csv(path, float_precision="round_trip")


def first_line(browser):
    """As text, since Firefox's driver may change a number's last digit."""
    script = f"return JSON.stringify([...{PLOT}.renderers[0].data_source.data.y])"
    return json.loads(browser.execute_script(script))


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
def test_on_a_phone_the_plot_stays_in_view_and_never_hides_the_focus(shared, browser):
    from selenium.webdriver import ActionChains, Keys

    browser.set_window_size(500, 800)
    drawn(browser, lambda: browser.get((shared / "page.html").as_uri()))
    boxes = "return [document.getElementById('view'), document.activeElement]"
    boxes += ".map((each) => each.getBoundingClientRect().toJSON())"
    browser.execute_script("document.getElementById('log-value').focus()")
    for _ in range(7):
        ActionChains(browser).key_down(Keys.SHIFT).send_keys(Keys.TAB).key_up(Keys.SHIFT).perform()
        time.sleep(0.15)
        pinned, focus = browser.execute_script(boxes)
        assert 0 <= pinned["top"] < pinned["bottom"] <= focus["top"]
        assert focus["bottom"] <= browser.execute_script("return innerHeight") + 1
    slider = browser.find_element("name", "width")
    slide(browser, "width", 2)
    assert slider.get_attribute("aria-valuetext") == "width = 2 µm"


@pytest.mark.browser
def test_a_mirrored_map_swaps_the_exits(browser, tmp_path):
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
    point_at(browser, 0.45, -0.78).perform()
    time.sleep(0.3)
    beside_pore_2 = solve(Disk(0.2, pores=3)).splitting(2, 0.9, 5 * np.pi / 3)
    assert shown_value(browser) == pytest.approx(beside_pore_2)


UNCERTAIN = """\
quantities = ["gmfpt", "decay_rate"]
[units]
radius = "5 ± 0.5 µm"
diffusivity = "2 ± 0.3 µm²/s"
[grid]
geometry = "disk"
width = ["100 nm", "1 µm", "30 µm"]
"""


def facts_of(page):
    return json.loads(re.search(r'id="data">(.*?)</script>', page.read_text("utf-8"))[1])


def test_the_page_holds_the_columns_of_the_export_and_no_axis_of_inputs(tmp_path):
    (tmp_path / "w.toml").write_text(UNCERTAIN, "utf-8")
    for name in ("page.html", "page.csv"):
        escape("run", tmp_path / "w.toml", "-o", tmp_path / name, "--workers", 1)
    facts = facts_of(tmp_path / "page.html")
    coordinates = dict(facts["coordinates"])
    table = facts["tables"]["values"]
    assert [header for _, header in table["headers"]] == [*pd.read_csv(tmp_path / "page.csv")]
    assert {name for name, _ in table["headers"]} <= {*table["columns"], *coordinates}
    assert "input" not in coordinates and coordinates["length"]["deviation"] == 0.5
    assert "no valid problem" in facts["thinned"]


def test_the_page_offers_the_optimum_and_the_map(shared):
    quantities = facts_of(shared / "page.html")["quantities"]
    assert {"gmfpt_opt", "r_c_opt", "gain"} < {*quantities}
    assert quantities["mfpt"]["map"] == ["theta", "r_frac"] and quantities["gmfpt"]["map"] is None


@pytest.mark.browser
def test_uncertain_inputs_are_shown_and_downloaded_as_they_are_exported(browser, tmp_path):
    opened(browser, tmp_path, UNCERTAIN)
    escape("export", tmp_path / "page.zarr", tmp_path / "all.csv")
    exported = pd.read_csv(tmp_path / "all.csv", float_precision="round_trip")
    row = exported.iloc[1]
    mean, sd = map(float, re.search(r"inputs: (\S+) ± (\S+)", text_of(browser, "readout")).groups())
    assert_allclose([mean, sd], [row.gmfpt_mean, row.gmfpt_sd], rtol=0.05)
    shares = text_of(browser, "shares")
    assert f"radius = 5 ± 0.5 µm: {100 * row.gmfpt_share_length:.0f} %" in shares
    assert "lost" not in text_of(browser, "readout")
    slide(browser, "width", 2)
    lost = exported.invalid_draws[2] / loaded(tmp_path / "page.zarr", "uncertainty").draws
    assert f"{100 * lost:.0f} % of the draws" in text_of(browser, "readout")
    table = downloaded(browser, tmp_path / "gmfpt.csv")
    assert [*table][: exported.shape[1]] == [*exported]
    errors = exported.filter(like="_error").columns.drop(
        exported.filter(like="share").columns, "ignore"
    )
    assert_allclose(table[errors], exported[errors], rtol=0.08)
    rest = [name for name in exported if "_error" not in name]
    pd.testing.assert_frame_equal(table[rest], exported[rest], check_dtype=False)


VIEW = f"const {{ x_range: x, y_range: y, right: [{{ color_mapper: c }}] }} = {PLOT};"
VIEW += "return [x.start, x.end, y.start, y.end, c.low, c.high]"


@pytest.mark.browser
@pytest.mark.parametrize("is_map", [False, True])
def test_a_view_outlasts_a_slider_and_a_reload(shared, browser, is_map):
    drawn(browser, lambda: browser.get((shared / "page.html").as_uri()))
    if is_map:
        drawn(browser, browser.find_element("css selector", "#maps button").click)
        assert chosen(browser) == ["mfpt", "theta", "r_frac"]
    whole = browser.execute_script(VIEW)
    browser.execute_script(f"{PLOT}.toolbar.active_drag = {PLOT}.toolbar.tools[0]")
    time.sleep(0.3)
    point_at(browser, 1, 4).click_and_hold().move_by_offset(60, 30).move_by_offset(
        60, 30
    ).release().perform()
    until(lambda: "zoom" in browser.current_url)
    zoomed = browser.execute_script(VIEW)
    assert zoomed[1] - zoomed[0] < (whole[1] - whole[0]) / 2
    drawn(browser, lambda: slide(browser, "mu", 0))
    time.sleep(0.4)
    assert browser.execute_script(VIEW) == pytest.approx(zoomed, rel=1e-6)
    before = chosen(browser), text_of(browser, "sliders")
    drawn(browser, browser.refresh)
    assert (chosen(browser), text_of(browser, "sliders")) == before
    assert browser.execute_script(VIEW) == pytest.approx(zoomed, rel=1e-6)
    browser.execute_script(f"{PLOT}.reset.emit()")
    until(lambda: "zoom" not in browser.current_url)
    assert browser.execute_script(VIEW)[:4] == pytest.approx(whole[:4], rel=0.05)


@pytest.mark.browser
def test_a_click_selects_and_a_blank_says_why(shared, browser):
    from selenium.webdriver import ActionChains

    drawn(browser, lambda: browser.get((shared / "page.html").as_uri()))
    point_at(browser, 1.5, 2).click().perform()
    until(lambda: "width = 2 µm" in text_of(browser, "sliders"))
    selected = loaded(shared / "s").gmfpt.sel(r_c=1.5, width=2, mu=0.5).item()
    assert "r_c = 1.5 µm" in text_of(browser, "sliders")
    point_at(browser, 3, 8).move_by_offset(1, 1).perform()
    until(lambda: shown_value(browser) != pytest.approx(selected))
    ActionChains(browser).move_to_element(browser.find_element("id", "title")).perform()
    until(lambda: shown_value(browser) == pytest.approx(selected))
    point_at(browser, 1.5, 40).click().perform()
    until(lambda: "no value (invalid: " in text_of(browser, "readout"))
    slide(browser, "width", 1)
    drawn(browser, browser.find_element("css selector", "#maps button").click)
    point_at(browser, 0, 0).click().perform()
    until(lambda: "outside the shape" in text_of(browser, "readout"))


@pytest.mark.browser
def test_the_lines_include_the_sliders_own(shared, browser):
    address = "#across=width&second=r_c&on=as-lines&mu=1&r_c=1"
    drawn(browser, lambda: browser.get((shared / "page.html").as_uri() + address))
    labels = f"return {PLOT}.below.at(-1).items.map((item) => item.label.value)"
    assert "r_c = 1 µm" in browser.execute_script(labels)
    browser.find_element("name", "r_c").send_keys("\ue010" + "\ue012" * 3)  # End, and Left
    until(lambda: "r_c = 2.5 µm" in browser.execute_script(labels))


@pytest.mark.browser
def test_the_gain_is_plotted_and_downloaded(shared, browser, tmp_path):
    drawn(browser, lambda: browser.get((shared / "page.html").as_uri()))
    choose(browser, "quantity", "gain")
    best = loaded(shared / "s", "optimum")
    assert first_line(browser)[:5] == best.gain.sel(mu=0).values[:5].tolist()
    escape("export", shared / "s", tmp_path / "all.csv", "--group", "optimum")
    exported = pd.read_csv(tmp_path / "all.csv", float_precision="round_trip")
    table = downloaded(browser, tmp_path / "gain.csv")
    assert [*table] == [*exported]
    rest = [name for name in exported if not name.endswith("_error")]
    pd.testing.assert_frame_equal(table[rest], exported[rest], check_dtype=False)


@pytest.mark.browser
def test_memory_stays_flat(shared, browser):
    import psutil

    drawn(browser, lambda: browser.get((shared / "page.html").as_uri()))
    browser.set_script_timeout(200)
    steps = """const [count, done] = arguments, slider = document.querySelector("[name=mu]");
    (async () => {
      for (let i = 0; i < count; i++) {
        const before = document.body.dataset.drawn;
        slider.value = (slider.valueAsNumber + 1) % 3;
        slider.oninput();
        while (document.body.dataset.drawn === before) await new Promise(requestAnimationFrame);
      }
      done(Bokeh.documents.length);
    })();"""

    def least_memory():
        """Over several looks, since garbage is collected only now and then."""
        sizes = []
        for _ in range(10):
            assert browser.execute_async_script(steps, 10) == 1
            family = psutil.Process(browser.service.process.pid).children(recursive=True)
            sizes.append(sum(each.memory_info().rss for each in family))
        return min(sizes[5:])

    first, _, last = (least_memory() for _ in range(3))
    assert last - first < 200 * 1e6  # a megabyte a step; one image alone has three


@pytest.mark.browser
def test_without_scripts_the_title_and_a_message_are_shown(shared, tmp_path):
    with firefox(tmp_path, has_scripts=False) as browser:
        browser.get((shared / "page.html").as_uri())
        shown = browser.find_element("tag name", "body").text
    assert shown.startswith(TITLE) and "needs JavaScript" in shown and "Across" not in shown


@pytest.mark.browser
@pytest.mark.parametrize(
    ("workflow", "view", "key"),
    [
        ("nuclear-pores", ["gmfpt", "", ""], "map of the whole sphere"),
        ("condensate", ["recovery", "t", "region_partition"], "Green"),
        (
            'quantities = ["concentration"]\n[grid]\ngeometry = "disk"\neps = 0\n'
            "spot_radius = 0.3\n"
            "t = [0.01, 0.1]\nx = { start = -1, stop = 1, num = 9 }\ny = [-1, -0.5, 0, 0.5, 1]",
            ["concentration", "x", "y"],
            "Light blue",
        ),
        (
            '[grid]\ngeometry = "ellipsoid"\naspect = 0.8\naspect_z = 0.5\npores = 100\neps = 0.01',
            ["gmfpt", "", ""],
            "seen along y",
        ),
    ],
    ids=["pores", "recovery", "concentration", "body"],
)
def test_each_kind_of_result_opens_on_its_answer(browser, tmp_path, workflow, view, key):
    opened(browser, tmp_path, workflow)
    assert chosen(browser) == view and key in text_of(browser, "key")
    assert shown_value(browser) > 0 and browser.find_elements("css selector", "#sketch polyline")


@pytest.mark.browser
def test_an_optimum_below_the_lines_is_in_view_and_a_label_takes_no_header(browser, tmp_path):
    (tmp_path / "cells.csv").write_text("eps,status\n0.1,alive\n")
    grid = 'cases = "cells.csv"\n[grid]\ngeometry = "annulus"\nr_c = [0, 0.99]\n'
    opened(browser, tmp_path, grid + '[optimize]\nover = "r_c"')
    best = loaded(tmp_path / "page.zarr", "optimum").gmfpt_opt.item()
    assert browser.execute_script(f"return {PLOT}.y_range.start") < best
    assert downloaded(browser, tmp_path / "gmfpt.csv").status.tolist() == ["ok", "ok"]
