"""The HTML report, in a parser and in a browser."""

import csv
import os
import re
import shutil
import subprocess
from html.parser import HTMLParser
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import openmdao.api as om
import pytest

import openmdao_uq as uq
from tests.support.models import problem

AWKWARD = '=<b>"$\\frac{$"</b> & co'
LONG = "propulsion.engine.high_pressure_turbine.cooling." + "very_long_name_" * 6

pytestmark = pytest.mark.filterwarnings("ignore::openmdao_uq.UQWarning")


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.text += data


class Wide(om.ExplicitComponent):
    """200 inputs with a long name, an array output, and a failure with markup in its message."""

    def setup(self):
        self.add_input("x", np.zeros(200))
        self.add_discrete_input("kind", "plain")
        self.add_output("y", np.zeros(30), units="kg")
        self.declare_partials("y", "x", val=self.slopes)

    slopes = np.outer(np.arange(1, 31), 0.7 ** np.arange(200))

    def compute(self, inputs, outputs, *_):
        if inputs["x"][7] > 0.95:
            raise ValueError(AWKWARD)
        outputs["y"] = self.slopes @ inputs["x"]


def wide(driver, inputs=None, **options):
    prob = om.Problem(reports=False)
    group = prob.model
    *groups, leaf = LONG.split(".")
    for name in groups:
        group = group.add_subsystem(name, om.Group())
    group.add_subsystem(leaf, Wide())
    prob.setup()
    inputs = {f"{LONG}.x": uq.Uniform(0, 1)} | (inputs or {})
    return uq.analyze(prob, driver(inputs, [f"{LONG}.y"], seed=0, **options))


@pytest.fixture(scope="module")
def large():
    return wide(uq.SDESDriver)


def test_it_is_whole_and_opens_with_the_finding(large):
    large.write_report("report.html")
    page = Page(Path("report.html").read_text("utf-8"))
    order = ["Read this first", "8 cases out of 10", "variance come", "may hide the worst"]
    order += ["Sampling and fit errors", "on average", "Failed runs", "To repeat"]
    assert sorted(order, key=page.text.index) == order
    assert all(word in page.text for word in (f"{LONG}.x[199]", "uniform from 0 to 1", "seed"))
    sources = [a[key] for _, a in page.tags for key in ("src", "href") if key in a]
    assert [source[:15] for source in sources] == ["data:image/png;"] * 3
    assert not plt.get_fignums()


@pytest.mark.slow
def test_names_stay_text():
    choice = {f"{LONG}.kind": uq.Choice([AWKWARD, "plain"])}
    sampled = wide(uq.MonteCarloDriver, choice, samples=40)
    inputs, groups = {"a": uq.Uniform(0, 1), "b": uq.Uniform(0, 1)}, {AWKWARD: ["a"]}
    grouped = uq.analyze(problem("y = a + b"), uq.SobolDriver(inputs, ["y"], groups=groups))
    for result in (sampled, grouped):
        result.write_report("report.html")
        for page in map(Page, (Path("report.html").read_text("utf-8"), result._repr_html_())):
            assert AWKWARD in page.text
            assert "b" not in [tag for tag, _ in page.tags]
    sampled.to_csv("runs.csv")
    cells = {cell for row in csv.reader(Path("runs.csv").read_text().splitlines()) for cell in row}
    assert f"'{AWKWARD}" in cells
    assert not [cell for cell in cells if cell.startswith("=")]


@pytest.mark.slow
@pytest.mark.parametrize("width", [1200, 500])
def test_in_a_browser_pictures_load_and_nothing_overflows(large, width):
    browser = next(filter(None, map(shutil.which, ("chromium", "chromium-browser"))), None)
    if browser is None and not os.environ.get("UQ_TEST_ALL"):
        pytest.skip("needs Chromium")
    large.write_report("report.html")
    probe = """<script>onload = () => {
        document.querySelectorAll("details").forEach(d => d.open = true);
        const page = document.documentElement;
        const loaded = [...document.images].filter(i => i.naturalWidth);
        document.title = `loaded ${loaded.length} overflow ${page.scrollWidth - page.clientWidth}`;
    }</script>"""
    path = Path("report.html").resolve()
    path.write_text(path.read_text("utf-8").replace("</body>", probe), "utf-8")
    flags = f"--headless --disable-gpu --disable-background-networking --window-size={width},900"
    flags += " --no-sandbox" * (os.geteuid() == 0)  # Chromium's sandbox refuses to run as root
    command = [
        browser,
        *flags.split(),
        f"--user-data-dir={path.parent}/p",
        "--dump-dom",
        path.as_uri(),
    ]
    shown = subprocess.run(command, capture_output=True, text=True, timeout=120).stdout
    assert re.search("<title>(.*?)</title>", shown)[1] == "loaded 3 overflow 0"


@pytest.mark.parametrize("how", ["run_driver", "analyze"])
@pytest.mark.parametrize(("reports", "expected"), [("uq", 1), (True, 0)])
@pytest.mark.filterwarnings("error::openmdao.utils.om_warnings.OpenMDAOWarning")
def test_openmdaos_reports_system(monkeypatch, how, reports, expected):
    monkeypatch.delenv("OPENMDAO_REPORTS")
    prob = om.Problem(reports=reports)
    prob.model.add_subsystem("c", om.ExecComp("y = 2 * x"), promotes=["*"])
    driver = uq.SDESDriver({"x": uq.Normal(0, 1)}, ["y"])
    if how == "run_driver":
        prob.driver = driver
    prob.setup()
    prob.run_driver()
    if how == "analyze":
        uq.analyze(prob, driver)
    assert driver.uq_result["y"].std.value == pytest.approx(2)
    assert len(list(Path().rglob("uq.html"))) == expected
