"""The one-page report."""

import json
import os
import re
import shutil
import subprocess
from html import unescape

import pytest

from examples import cascade
from flowsheet import Equation, Flowsheet, Unit, der
from flowsheet.display.report import report_page
from units import CSTR, PID, Feed, Liquid, Product, Pump, Reaction, Tank, Valve

TITLE = r"R&D <b>$5 \alpha$</b> <script>document.title='broken'</script>"
TANK, SPECIES = r"<i>T&1 $x$ \beta", "H+&amp;"
BROWSERS = "chromium", "chromium-browser", "google-chrome", "chrome"

MEASURING = """<pre id="found"></pre><script>
addEventListener("load", () => document.fonts.ready.then(() => {
  const all = query => [...document.querySelectorAll(query)];
  const box = element => element.getBoundingClientRect();
  found.textContent = JSON.stringify({
    title: document.title,
    heading: all("h1")[0].innerText,
    markup: all("b, i").length + all("script").length - 1,
    drawn: all("svg text").map(text => text.textContent),
    typeset: all("mi").map(name => name.textContent),
    stacked: all("mfrac").map(f => box(f.children[0]).bottom <= box(f.children[1]).top),
    fonts: [...document.fonts].map(font => font.status),
    pictures: all("img").map(picture => picture.naturalWidth),
    fetched: performance.getEntriesByType("resource").map(entry => entry.name),
  });
}));</script>"""


def sections(page):
    found = re.findall(r"<h2>(.*?)</h2>(.*?)</section>", page, re.S)
    return {title: unescape(re.sub(r"(<[^>]*>\s*)+", " ", body)) for title, body in found}


def test_a_browser_typesets_the_equations_and_shows_names_as_text(tmp_path):
    browser = next(filter(None, map(shutil.which, BROWSERS)), None)
    if browser is None:
        pytest.skip("There is no Chromium on the PATH.")
    acid = Liquid("acid", [SPECIES])
    plant = Flowsheet(TITLE)
    feed, tank = Feed("feed", acid, F=0.01, c={SPECIES: 1}), Tank(TANK, acid, area=2)
    plant.connect(feed, tank, Valve("valve", acid, Cv=1e-4), Product("out", acid))
    page = tmp_path / "plant.html"
    page.write_text(report_page(plant) + MEASURING, encoding="utf-8")

    flags = ["--headless", "--disable-gpu", "--disable-background-networking", "--dump-dom"]
    flags += [f"--user-data-dir={tmp_path / 'profile'}", "--virtual-time-budget=5000"]
    flags += ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    shown = subprocess.run(
        [browser, *flags, page.as_uri()], capture_output=True, encoding="utf-8", timeout=120
    )
    measured = re.search(r'<pre id="found">(.+?)</pre>', shown.stdout)
    assert measured, shown.stderr
    found = json.loads(unescape(measured[1]))

    assert found["title"] == found["heading"] == TITLE
    assert found["markup"] == 0
    assert TANK in found["drawn"]
    assert {TANK, SPECIES} <= {name.replace("\xa0", " ") for name in found["typeset"]}
    assert len(found["stacked"]) >= 4
    assert all(found["stacked"])
    assert found["fonts"] == ["loaded"]
    assert [width > 0 for width in found["pictures"]] == [True, True]
    assert found["fetched"] == []


def test_the_cascades_report_is_whole_and_refers_to_nothing_else():
    page = report_page(cascade.build(), ["degC"])
    found = sections(page)
    assert "T = 125.3 °C" in found["Diagram"]  # 398.436926 K
    assert "well posed" in found["Check"]
    assert page.count("<mi>d</mi><mi>t</mi>") == 9
    assert "r1.c[A] 54.331165" in found["Steady state"]
    assert "r3.outlet product 0.002 101325 37.2504 41.7269" in found["Streams"]
    assert "-0.36811 -1.0425" in found["Linear model"]
    assert "-0.0210447 ± 0.00409659j" in found["Poles"]
    assert page.count("<img") == 2
    assert "<script" not in page
    assert set(re.findall(r'(?:src="|href="|url\()(data:|#|.)', page)) == {"data:", "#"}


def test_with_no_steady_state_the_report_goes_on_from_the_start():
    water, plant = Liquid("water"), Flowsheet("filling")
    tank, pump = Tank("tank", water, area=2, h0=1.25), Pump("pump", water, F=0.004)
    plant.connect(Feed("tap", water, F=0.01), tank, pump, Product("out", water))
    page = report_page(plant)
    assert "start values" in sections(page)["Steady state"]
    assert "tank.h 1.25 m 0.003" in sections(page)["Steady state"]
    assert page.count("<img") == 2


def test_with_no_input_and_no_stream():
    class Decay(Unit):
        def __init__(self):
            super().__init__("decay")
            self.x = self.variable("x", start=1)

        def equations(self):
            yield Equation("law", der(self.x), -0.25 * self.x)

    plant = Flowsheet("alone")
    plant.add(Decay())
    found = sections(report_page(plant))
    assert "Streams" not in found
    assert "-0.25 4" in found["Poles"]
    assert "needs an input" in found["Step responses"]


def test_a_large_plant_says_what_is_left_out():
    liquid, plant = Liquid("liquid", ["A"]), Flowsheet("train")
    decay = Reaction("decay", "A ->", k=0.01)
    train = [CSTR(f"r{i}", liquid, [decay], V=1 + i / 10) for i in range(82)]
    plant.connect(Feed("feed", liquid, F=1, c={"A": 1}), *train, Product("out", liquid))
    page = report_page(plant)
    assert page.count("<mi>d</mi><mi>t</mi>") == 82
    assert "0.10989 -0.11989" in sections(page)["Linear model"]  # the last stage's F/V, and k
    assert "Left out: `r6.c[A]`" in sections(page)["Step responses"]


def test_a_warning_stands_in_its_section():
    water, plant = Liquid("water"), Flowsheet("wide open")
    tap, tank = Feed("tap", water, F=0.01), Tank("tank", water, area=2)
    plant.connect(tap, tank, Valve("valve", water, Cv=1e-4), Product("out", water))
    pid = plant.add(PID("LC", tank.h, setpoint=5, gain=0.1, Ti=100, low=0, high=0.01))
    plant.drive(tap.F, pid.output)
    assert "LC is saturated" in sections(report_page(plant))["Linear model"]


def test_an_ill_posed_plant_gets_its_check():
    water, plant = Liquid("water"), Flowsheet("two flows")
    plant.connect(Feed("tap", water, F=0.01), Pump("pump", water, F=0.02), Product("out", water))
    found = sections(report_page(plant))
    assert list(found) == ["Diagram", "Check"]
    assert "does not compile" in found["Check"]
