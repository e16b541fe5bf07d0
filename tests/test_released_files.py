"""Files that earlier releases wrote still open, whole. They are never rewritten.

To add the files of a new kind or format version, run ``python -m tests.test_released_files``.
"""

import html
import json
import shutil
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import openmdao.api as om
import pytest

import openmdao_uq as uq
from openmdao_uq.results._loading import _READERS
from openmdao_uq.storage._files import VERSION
from openmdao_uq.storage._run_file import VERSION as STORE_VERSION
from tests.support import contract
from tests.support.files import leaves
from tests.support.studies import paragraphs

FOLDER = Path(__file__).parent / "files"
FILES = sorted(path for path in FOLDER.glob("version_*/*") if path.suffix != ".json")

pytestmark = pytest.mark.filterwarnings("ignore::openmdao_uq.UQWarning")


def facts(stored):
    """Numbers that a user would read from it."""
    if isinstance(stored, uq.HDMR):
        stored = stored.statistics()
    found = {"runs": stored.runs}
    if hasattr(stored, "plans"):
        return {axis: stored[axis].tolist() for axis in stored.axes} | facts(stored.plans[0])
    if hasattr(stored, "variables"):
        found |= stored.variables | {name: risk.value for name, risk in stored.risks.items()}
    for output in stored:
        view = stored[output]
        for name in ("mean", "std", "probability", "total_order", "mu_star", "eta"):
            if (value := getattr(view, name, None)) is not None and not callable(value):
                value = getattr(value, "upper", value)
                estimate = value if isinstance(value, uq.Estimate) else value["x"]
                found[f"{output} {name}"] = [estimate.value, estimate.error]
    return found | {f"samples of {name}": float(np.nansum(y)) for name, y in stored.y.items()}


@pytest.mark.slow
@pytest.mark.parametrize("path", FILES, ids=lambda path: f"{path.parent.name}-{path.name}")
def test_it_gives_the_numbers_that_it_gave(path):
    stored = uq.load(shutil.copy(path, path.name))
    expected, found = json.loads(path.with_suffix(".json").read_text()), facts(stored)
    assert found.keys() == expected.keys()
    for name, value in expected.items():
        assert found[name] == pytest.approx(value, rel=1e-6, abs=1e-9), name
    if isinstance(stored, uq.Result):
        stored.write_report("report.html")
        assert paragraphs(stored)[-1] in html.unescape(Path("report.html").read_text("utf-8"))
        assert not plt.get_fignums()


def test_a_series_keeps_its_grid_and_its_baseline():
    h = uq.load(FOLDER / "version_1" / "series.uq")["h"]
    assert (h.grid.tolist(), h.baseline, h.final.baseline) == ([0.5], 1.2, 2.4)


def test_a_surrogate_keeps_its_point_masses_and_its_logarithms():
    stored = uq.load(FOLDER / "version_1" / "clipped.uq")
    assert stored.reused_runs == 24
    assert stored["clipped"].risk(upper=0).value == pytest.approx(0.3, abs=1e-4)
    assert stored.surrogate.predict({"x": 0.5, "k": 0.01})["log"] == pytest.approx(-2)


def test_a_study_of_several_limits_keeps_their_joint_risk_and_its_course():
    stored = uq.load(FOLDER / "version_1" / "several_limits.uq")
    assert stored.probability.value == pytest.approx(1.35e-3 + 2.33e-4, rel=0.02)
    assert (stored.governing, stored["a"].sensitivities().method) == ("a", "surrogate")
    assert stored.plot_convergence().axes[0].lines[0].get_xdata()[-1] == stored.runs
    plt.close("all")


def test_every_kind_has_a_file():
    kinds = {leaves(path)["/kind"] for path in FILES if path.suffix == ".uq"}
    assert kinds == set(_READERS)


@pytest.mark.parametrize("path", sorted(FOLDER.glob("*/store.db")), ids=lambda p: p.parent.name)
def test_a_store_resumes_untouched_and_takes_new_runs(path):
    def study(outputs, runs):
        driver = uq.HDMRDriver(contract.INPUTS, outputs, runs=runs, store="store.db")
        return uq.analyze(contract.problem(), driver)

    before = uq.load(shutil.copy(path, "store.db"))
    resumed = study("obj", 16)
    assert (resumed.runs, resumed.warnings) == (0, [])
    assert Path("store.db").read_bytes() == path.read_bytes()
    assert [study(*asked).runs for asked in (("obj", 20), ("con1", 16), ("obj", 20))] == [4, 16, 0]
    after = uq.load("store.db")
    np.testing.assert_allclose(after.y["obj"][:16], before.y["obj"], rtol=1e-9)
    np.testing.assert_array_equal(after.gradients["obj"]["z"][:16], before.gradients["obj"]["z"])


def examples(store):
    asked = {"design_vars": {"z[0]": (2, 9)}, "minimize": "obj", "limits": {"con1": {"upper": -14}}}
    asked["budget"] = uq.Budget({"x": uq.Cost(shrink=lambda s: s**2)}, total_cost=0.5)
    driver = uq.OUUDriver(contract.INPUTS, risk=[0.05, 0.01], seed=3, **asked)
    yield uq.analyze(contract.problem(), driver)
    results = [uq.analyze(contract.problem(), d(seed=3)) for d in contract.DRIVERS.values()]
    yield from results
    plan = results[[*contract.DRIVERS].index("BudgetDriver")]
    yield from (plan.surrogate, plan.verified)
    inputs = {"x": contract.INPUTS["x"], "z": uq.Offset(uq.Field(uq.Normal(0, 0.1), [0, 1], 9))}
    prior = uq.analyze(contract.problem(), uq.HDMRDriver(inputs, "con2", runs=8, seed=3))
    yield uq.calibrate(prior, {"con2": [-14.3, -14.2]}, 0.1, seed=3)
    yield uq.pareto(contract.INPUTS, contract.budget(), plan.surrogate, "cost", "obj:std", points=3)
    for gradients in (True, False):
        options = {"problem": contract.problem(), "inputs": contract.INPUTS, "seed": 3}
        if not gradients:
            options["inputs"] = {"x": uq.Choice([1, 2])}
        component = uq.StatisticsComp(design_vars=["z"], **options)
        component.add_statistic("obj", "mean")
        outer = om.Problem(reports=False)
        outer.model.add_subsystem("uq", component)
        outer.setup().run_model()
        yield component.verify(32)
    if not store.exists():
        uq.analyze(
            contract.problem(), contract.DRIVERS["HDMRDriver"](seed=3, store=store, keep="y?")
        )
        store.with_suffix(".json").write_text(json.dumps(facts(uq.load(store)), indent=1))
    yield uq.load(store)


if __name__ == "__main__":
    folder = FOLDER / f"version_{VERSION}"
    folder.mkdir(parents=True, exist_ok=True)
    store = FOLDER / f"version_{STORE_VERSION}" / "store.db"
    store.parent.mkdir(exist_ok=True)
    for stored in examples(store):
        with tempfile.TemporaryDirectory() as scratch:
            stored.save(draft := Path(scratch, "draft.uq"))
            path = folder / f"{leaves(draft)['/kind'].replace(' ', '_')}.uq"
        if not path.exists():
            stored.save(path)
            path.with_suffix(".json").write_text(json.dumps(facts(stored), indent=1))
