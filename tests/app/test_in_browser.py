"""From dropping a file to saving, in Chromium. Each saved folder's command must repeat the page's result."""

import json
import math
import re
import shlex
import subprocess
import sys
import zipfile

import numpy as np
import pytest
from PIL import Image
from playwright.sync_api import expect

from benchmarks.browser import CHROMIUM, LAPTOP, chromium, drop

pytestmark = pytest.mark.skipif(CHROMIUM is None, reason="needs Chromium on PATH")
PATIENCE = 300_000  # ms. The first fit may have to compile the solvers
STATE = "import('./state.js').then(({ state }) => state)"


@pytest.fixture(scope="module")
def opened(address):
    expect.set_options(timeout=PATIENCE)
    with chromium() as browser:
        page = browser.new_page(viewport=LAPTOP)
        page.set_default_timeout(PATIENCE)
        faults = []
        page.on("pageerror", faults.append)
        page.on("console", lambda message: message.type == "error" and faults.append(message.text))
        page.on("request", lambda request: request.url.startswith((address, "data:")) or faults.append(request.url))
        page.goto(address)
        yield page, faults


@pytest.fixture
def page(opened):
    page, faults = opened
    page.click("#clear")
    expect(page.locator("#welcome")).to_be_visible()
    yield page
    assert faults == []


def frame_of(page, panel):
    frame = page.locator(f"[data-panel={panel}] .frame[style]")  # Bokeh has then laid it out
    frame.hover()  # waits until it is still
    return frame.bounding_box()


def drag(page, panel, start, end):
    box = frame_of(page, panel)
    middle = box["y"] + box["height"] / 2
    page.mouse.move(box["x"] + start * box["width"], middle)
    page.mouse.down()
    page.mouse.move(box["x"] + end * box["width"], middle, steps=2)
    page.mouse.up()


def click_reading(page, panel, series, index):
    """It finds the place from the panel's limits."""
    layout = next(each for each in page.evaluate(STATE)["scene"]["panels"] if each["id"] == panel)
    readings = layout["points"][series]
    (left, right), (bottom, top) = layout["x"]["limits"], layout["y"]
    box = frame_of(page, panel)
    across = (0.02 + (readings["x"][index] - left) / (right - left)) / 1.04
    down = (top - readings["y"][index]) / (top - bottom)
    page.mouse.click(box["x"] + across * box["width"], box["y"] + down * box["height"])


def fit(page, press=None):
    number = len(page.evaluate(STATE)["fits"]) + 1
    press() if press else page.keyboard.press("Control+Enter")
    expect(page.locator(".verdict b")).to_have_text(f"Fit {number}")
    return number


def saved_and_repeated(page, folder, *originals):
    with page.expect_download() as download:
        page.click("#save")
    command = page.locator("#saved pre").inner_text()
    page.keyboard.press("Escape")
    download.value.save_as(folder / download.value.suggested_filename)
    with zipfile.ZipFile(download.value.path()) as archive:
        archive.extractall(folder)
    (saved,) = folder.glob("kinsym-fit-*[0-9]")
    assert command in (saved / "README.txt").read_text() and "<h2>Findings" in (saved / "report.html").read_text(
        "utf-8"
    )
    assert {path.name: path.read_bytes() for path in (saved / "data").rglob("*.*")} == {
        path.name: path.read_bytes() for path in originals
    }
    arguments = [sys.executable, "-m", *shlex.split(command), "--json", "-"]
    repeated = json.loads(subprocess.run(arguments, cwd=saved, capture_output=True, check=True).stdout)
    assert repeated == json.loads((saved / "result.json").read_bytes())
    shown = page.evaluate(STATE)["fits"][-1]
    assert float(shown["ssq"]) == pytest.approx(repeated["ssq"], rel=1e-4) and shown["n"] == repeated["n"]
    return saved, repeated


def test_a_table(page, examples, tmp_path):
    drop(page, examples / "abc.csv")
    expect(page.locator("#read summary")).to_contain_text("25 times · A, B and C")
    page.fill("#text", "A -> B -> C\n[a]0 = 1")
    expect(page.locator("#marked .faulty mark")).to_have_text("[a]")
    expect(page.locator("#fault")).to_contain_text("Line 2: no species named 'a'")
    page.fill("#text", "A -> B -> C\n[A]0 = 1\nk1 ~ 2  # a guess\nk2 ~ 0.1")
    expect(page.locator("#misfit")).to_contain_text("r.m.s.")
    before = page.locator("#misfit").inner_text()

    page.get_by_role("slider", name="k1").fill("150")  # half a decade down
    expect(page.locator("#text")).to_have_value(re.compile("k1 ~ 0.6325  # a guess"))
    expect(page.locator("#misfit")).not_to_have_text(before)
    state = page.evaluate(STATE)
    times = state["scene"]["panels"][0]["curves"][0]["x"]
    assert state["frame"]["panels"]["readings0"]["ys"][0] == pytest.approx([math.exp(-0.6325 * t) for t in times])
    page.get_by_role("textbox", name="Value of k2").fill("1,5")
    page.keyboard.press("Enter")
    expect(page.locator("#questions")).to_contain_text("k2 cannot be '1,5'")
    page.get_by_role("switch", name="Fit [A]0").press("Space")
    expect(page.locator("#text")).to_have_value(re.compile(r"\[A\]0 ~ 1"))

    click_reading(page, "readings0", 1, 4)
    expect(page.locator(".chip")).to_contain_text("left out B at 2")
    drag(page, "readings0", 0.005, 0.8)
    expect(page.locator(".chip").first).to_contain_text("time window up to")
    first = fit(page)
    page.get_by_role("button", name="Trace the profiles").click()
    expect(page.locator("[data-panel=profile]")).to_be_visible()
    text = page.input_value("#text")
    page.reload()
    expect(page.locator("#text")).to_have_value(text)
    expect(page.locator(".verdict b")).to_have_text(f"Fit {first}")

    saved, result = saved_and_repeated(page, tmp_path, examples / "abc.csv")
    (run,) = result["experiments"]
    assert 15 < len(run["times"]) < 25 and result["n"] == 3 * len(run["times"]) - 1
    assert run["columns"][1]["observed"][4] is None
    assert result["parameters"]["k2"]["value"] == pytest.approx(0.3, rel=0.03)

    page.fill("#text", "A -> B : k\nB -> C : k\n[A]0 = 1\nk ~ 1")
    fit(page)
    page.click("#history-tab")
    expect(page.locator("#history")).to_contain_text(f"behind fit {first}")
    page.get_by_role("button", name=f"Fit {first}", exact=True).click()
    expect(page.locator("#text")).to_have_value(text)

    page.click("#clear")
    expect(page.locator("#result")).to_contain_text("No fit yet")
    expect(page.locator("#history table")).to_have_count(0)
    drop(page, saved)
    expect(page.locator(".chip")).to_have_count(2)
    fit(page)
    assert page.input_value("#text") == text


def test_spectra(page, examples, tmp_path):
    drop(page, examples / "abc_spectra.csv")
    drag(page, "spectra", 0.2, 0.8)
    expect(page.locator(".chip")).to_contain_text("wavelengths")
    page.click("#suggest")
    page.get_by_role("button", name="Use this").click()
    expect(page.locator("[data-panel=map]")).to_be_visible()
    page.focus("[data-panel=readings0] .frame")
    for key in ("Home", "ArrowRight", "ArrowRight", "Enter"):
        page.keyboard.press(key)
    expect(page.locator(".chip").last).to_contain_text("left out all at 0.6")
    expect(page.locator("#readout")).to_contain_text("(left out)")  # the ring has kept to its reading
    page.keyboard.press("Tab")
    expect(page.locator("[data-panel=readings0] .saver")).to_be_focused()
    with page.expect_download() as download:
        page.keyboard.press("Enter")
    colours = np.array(Image.open(download.value.path()).convert("RGB")).reshape(-1, 3)
    assert (abs(colours - [0, 114, 178]).max(axis=1) < 30).sum() > 200  # the first curve's
    fit(page)
    page.get_by_text("The spectra, with their errors").click()
    expect(page.locator("[data-panel=fitted-spectra] .key")).to_have_count(3)
    expect(page.locator("#ideas .stale")).to_contain_text("For abc_spectra.csv. The data or their options have changed")
    saved, result = saved_and_repeated(page, tmp_path, examples / "abc_spectra.csv")
    channels = len(result["spectra"]["channels"])
    assert 30 < channels < 45 and result["n"] == 40 * channels
    assert sorted(result["parameters"][k]["value"] for k in ("k1", "k2")) == pytest.approx([0.3, 1], rel=0.03)

    page.click("#clear")
    expect(page.locator("#ideas")).to_be_empty()
    drop(page, saved.with_suffix(".zip"))
    expect(page.locator(".chip")).to_have_count(2)
    expect(page.locator("#text")).to_have_value((saved / "mechanism.kin").read_text("utf-8"))


def test_a_plate(page, examples, tmp_path):
    files = examples / "enzyme_plate.txt", tmp_path / "map.csv"
    whole = (examples / "enzyme_plate_map.csv").read_text()
    files[1].write_text(re.sub(r"(?m)^([AC-FH]),.*", r"\1" + ",x" * 9, whole))  # the report takes long over each well
    drop(page, files[0])
    expect(page.locator("#read summary")).to_contain_text("72 wells")
    drop(page, files[1], examples / "enzyme_plate.kin")
    expect(page.locator("#misfit")).to_contain_text("r.m.s.")
    box = frame_of(page, "plate")
    page.mouse.click(box["x"] + box["width"] * 4.5 / 9, box["y"] + box["height"] * 1.5 / 8)
    expect(page.locator("#run")).to_have_value("B5")
    page.click("#drop-run")
    expect(page.locator("#drop-run")).to_have_text("Put back")
    fit(page)
    _, result = saved_and_repeated(page, tmp_path, *files)
    wells = [run["well"] for run in result["experiments"]]
    assert len(wells) == 15 and "B5" not in wells
    assert result["parameters"]["Ki"]["value"] == pytest.approx(3, rel=0.05)


def test_questions_remedies_and_text_that_looks_like_markup(page, tmp_path):
    name = "<img src=x onerror=alert(1)>$$x$$"
    rows = [f"{t}\t{math.exp(-t / 9) + 0.3 * (t == 7) + 0.002 * math.sin(t * t):.4f}" for t in range(30)]
    text = "\n".join([f"time\t{name}", *rows, "", "", "Again", f"time\t{name}", *rows[:5]])
    page.evaluate(
        """(text) => {
          const clipboardData = new DataTransfer();
          clipboardData.setData("text/plain", text);
          document.body.dispatchEvent(new ClipboardEvent("paste", { clipboardData, bubbles: true }));
        }""",
        text,
    )
    expect(page.locator(".question pre")).to_contain_text(rows[0])
    page.get_by_role("button", name="Table 1").click()
    expect(page.locator("figcaption b").first).to_contain_text("<img src=x onerror=alert")
    page.fill("#text", f'A -> B : "{name}"\n[A]0 = 1\n"{name}" ~ 0.1')
    page.get_by_role("button", name=re.compile(r"^<img.* is A$")).click()
    expect(page.locator("#misfit")).to_contain_text("r.m.s.")
    fit(page)
    expect(page.locator("#result th[scope=row]").first).to_have_text(name)
    remedy = page.get_by_role("button", name="Use noise = robust, and fit")
    page.get_by_role("slider").first.press("PageUp")
    expect(remedy).to_be_disabled()
    page.get_by_role("button", name="Go back to it", exact=True).click()
    fit(page, remedy.click)
    expect(page.locator("#chips")).to_contain_text("noise robust")
    expect(page.locator("#history")).to_contain_text(re.compile(r"\d weighted"))
    assert page.locator("img[src=x]").count() == 0


def test_a_long_job_shows_progress_leaves_the_sliders_free_and_is_cancelled(page, examples):
    page.click("#try")
    expect(page.locator("#misfit")).to_contain_text("r.m.s.")
    page.click("#options-tab")
    page.click("#options summary:text('Estimating')")
    page.select_option("[name=intervals]", "bootstrap")
    page.fill("[name=samples]", "300000")
    page.keyboard.press("Control+Enter")
    expect(page.locator("#job-label")).to_contain_text(re.compile(r"\d+ of \d+"))
    before = page.locator("#misfit").inner_text()
    page.get_by_role("slider", name="k2").press("PageUp")
    expect(page.locator("#misfit")).not_to_have_text(before)
    page.click("#cancel")
    expect(page.locator("#job")).to_be_hidden()
    page.get_by_role("button", name="Undo: intervals bootstrap").click()
    fit(page)
