import hashlib
import html
import json
import os
import re
import shutil
import subprocess
from html.parser import HTMLParser

import pytest

import kinsym

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
# The report runs no script, so a page of our own loads it into frames and measures it.
PROBE = """<body><script>
const found = {};
for (const width of [360, 1200]) {
  const frame = Object.assign(document.createElement("iframe"), {src: "fit.html", width, height: 800});
  frame.onload = () => {
    const page = frame.contentDocument, top = selector => page.querySelector(selector).getBoundingClientRect().top;
    found[width] = {
      overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
      clipped: [...page.querySelectorAll(".scroll")].filter(box => box.scrollWidth > box.clientWidth).length,
      pictures: [...page.images].map(image => image.naturalWidth > 0 && image.width),
      stacked: top("mfrac > :last-child") > top("mfrac > :first-child"),
    };
    document.title = JSON.stringify(found);
  };
  document.body.append(frame);
}
</script>"""


class Parsed(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.attributes, self.text = [], [], ""
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.attributes += attributes

    def handle_data(self, data):
        self.text += data


@pytest.fixture(scope="module")
def report(spectral, tmp_path_factory):
    path = tmp_path_factory.mktemp("report") / "fit.html"
    spectral.report(path)
    return path


def test_the_report_is_complete_and_self_contained(report, examples):
    text = report.read_text(encoding="utf-8")
    page, headings = Parsed(text), re.findall("<h2>(.*?)</h2>", text)
    assert headings == [
        "Findings",
        "Constants",
        "Data and fit",
        "Spectra",
        "Estimates",
        "Mechanism",
        "To repeat this fit",
    ]
    assert hashlib.sha256((examples / "abc_spectra.csv").read_bytes()).hexdigest() in page.text
    assert "twin-solution" in page.text and "seed" in page.text and kinsym.__version__ in page.text
    assert all(value.startswith("data:") for name, value in page.attributes if name in ("src", "href"))
    assert "url(" not in text and not {"script", "link"} & set(page.tags)


def test_names_stay_text(odd_names, tmp_path):
    odd_names.report(tmp_path / "fit.html")
    for text in (
        (tmp_path / "fit.html").read_text(encoding="utf-8"),
        odd_names._repr_html_(),
        odd_names.model._repr_html_(),
    ):
        page = Parsed(text)
        assert "script" not in page.tags and "onerror" not in dict(page.attributes) and "\x1b" not in text
        assert "<img src=x onerror=alert(1)>" in page.text and "@k</td>" in page.text


def test_a_model_displays_as_its_reactions_and_equations():
    text = re.sub(r"\s", "", Parsed(kinsym.parse("2 A <=> B")._repr_html_()).text)
    assert "2A→B" in text and "d[A]dt=2k−1[B]−2k1[A]2" in text


@pytest.mark.skipif(CHROMIUM is None, reason="needs Chromium")
def test_a_browser_sets_it_on_a_phone_and_on_a_desktop(report, tmp_path):
    report.with_name("probe.html").write_text(PROBE)
    flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking --disable-sync"
    flags += " --disable-component-update --allow-file-access-from-files --dump-dom"
    flags += " --no-sandbox" * (hasattr(os, "geteuid") and os.geteuid() == 0)
    command = [CHROMIUM, *flags.split(), f"--user-data-dir={tmp_path}", report.with_name("probe.html").as_uri()]
    dom = subprocess.run(command, capture_output=True, text=True, timeout=120, check=True).stdout
    found = json.loads(html.unescape(re.search("<title>(.*)</title>", dom)[1]))
    assert sorted(found) == ["1200", "360"]
    for seen in found.values():
        assert (
            seen["overflow"] == seen["clipped"] == 0
            and seen["stacked"]
            and len(seen["pictures"]) == 8
            and min(seen["pictures"]) > 300
        )
