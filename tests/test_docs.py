"""Every `python` block in the manual runs, page by page, and every link leads somewhere."""

import re
import runpy
from importlib.util import find_spec
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

from tests.support.parallel_models import require

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
SLOW = {"aircraft.md": "aviary", "tutorial.md": "openaerostruct"}
"""The pages that study a real aircraft, and the package that each needs."""


def samples(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text("utf-8"), re.DOTALL | re.MULTILINE)


def name_of(page):
    return page.relative_to(ROOT).as_posix()


def case(page):
    return pytest.param(page, id=name_of(page), marks=[pytest.mark.slow] * (page.name in SLOW))


@pytest.mark.filterwarnings("ignore::openmdao_uq.UQWarning")
@pytest.mark.parametrize("page", [case(page) for page in PAGES if samples(page)])
def test_samples_run(page):
    if package := SLOW.get(page.name):
        require(find_spec(package), package)
    script = Path(f"{page.stem}_samples.py")
    script.write_text("\n".join(samples(page)), "utf-8")
    assert "uq" in runpy.run_path(str(script), run_name="__main__")
    plt.close("all")


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links_lead_somewhere(page):
    prose = re.sub(r"```.*?```|`[^`\n]*`", "", page.read_text("utf-8"), flags=re.DOTALL)
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text("utf-8"), re.MULTILINE)
            assert anchor in [
                re.sub(r"[^\w\- ]", "", h.lower()).replace(" ", "-") for h in headings
            ]
