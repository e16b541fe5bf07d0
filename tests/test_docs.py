"""Every `python` block in the manual runs, page by page, and every link leads somewhere."""

import ast
import re
import runpy
import shlex
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

from tests.cli.test_cli import cli  # noqa: F401
from tests.support.parallel_models import require

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
SLOW = {"aircraft.md": "aviary", "tutorial.md": "openaerostruct"}
"""The pages that study a real aircraft, and the package that each needs."""


def samples(page, language="python"):
    pattern = rf"^```(?:{language})\n(.*?)^```"
    return re.findall(pattern, page.read_text("utf-8"), re.DOTALL | re.MULTILINE)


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


@pytest.mark.slow
def test_the_samples_for_a_cluster_run_on_one_machine():
    """They are marked `py`, as they need MPI and Dask."""
    for package in ("mpi4py", "distributed"):
        require(find_spec(package), package)
    Path("study.py").write_text("\n".join(samples(ROOT / "docs/parallel.md", "python|py")), "utf-8")
    subprocess.run([sys.executable, "study.py"], check=True)
    assert Path("study.html").exists()


def as_a_shell_splits(command):
    """An unquoted `<` or `>` becomes an argument of its own, which the command then refuses."""
    words = shlex.shlex(command, posix=True, punctuation_chars=True)
    words.whitespace_split = True
    return list(words)


@pytest.mark.slow
def test_the_commands_run(cli):  # noqa: F811
    page = ROOT / "docs/command-line.md"
    pattern = r"as\s`([\w.]+)`:\n\n```\w+\n(.*?)^```"
    files = dict(re.findall(pattern, page.read_text("utf-8"), re.DOTALL | re.MULTILINE))
    Path("inputs.csv").unlink()
    for commands in samples(page, "sh"):
        for name, text in files.items():
            if f"-o {name}" not in commands:
                Path(name).write_text(text, "utf-8")
        for line in commands.replace("\\\n", "").splitlines():
            command, _, target = line.removeprefix("openmdao uq ").partition(" > ")
            status, out, err = cli(command, as_a_shell_splits)
            assert status == 0, (line, err)
            if target:
                Path(target).write_text(out, "utf-8")
    assert "stress" in Path("stress.json").read_text("utf-8")


def test_the_warnings_are_quoted_from_the_source():
    trees = (ast.parse(file.read_text("utf-8")) for file in ROOT.glob("openmdao_uq/**/*.py"))
    nodes = (node for tree in trees for node in ast.walk(tree) if isinstance(node, ast.Constant))
    texts = "\n".join(node.value for node in nodes if isinstance(node.value, str))
    cells = re.findall(r'^\| (".*?) \| ', (ROOT / "docs/warnings.md").read_text("utf-8"), re.M)
    quoted = [text for cell in cells for text in re.findall(r'"(.*?)"', cell)]
    assert len(quoted) > 80
    assert [text for text in quoted if text not in texts] == []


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
