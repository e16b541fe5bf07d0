"""One store serves every question about its model, and damage never passes for data."""

import shutil
import sqlite3
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path

import numpy as np
import openmdao.api as om
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import openmdao_uq as uq
from tests.support import contract
from tests.support.models import Function, problem

pytestmark = pytest.mark.filterwarnings("ignore::openmdao_uq.UQWarning")
STORE = Path("runs.db")
INPUTS = {"a": uq.Normal(2, 0.1), "t": uq.Uniform(280, 300)}


def model():
    sizes = {"h": {"shape": 4, "units": "m"}, "s": np.arange(1.0, 5)}
    units = {n: {"units": u} for n, u in {"a": "m", "t": "K", "p": "m", "q": "K", "r": "m"}.items()}
    equations = ["p = a**2 + t / 100", "q = t * a / 2", "r = sin(a)", "h = s * a * t / 300"]
    return problem(om.ExecComp(equations, **sizes, **units))


def study(outputs, inputs=INPUTS, driver=uq.MonteCarloDriver, prob=None, **options):
    options = {"seed": 0, "store": STORE} | options
    if driver is uq.MonteCarloDriver:
        options.setdefault("samples", 16)
    return uq.analyze(prob or model(), driver(inputs, outputs, **options))


def assert_as_without_a_store(result, outputs, inputs=INPUTS, **options):
    fresh = study(outputs, inputs, **options | {"store": None})
    for key in fresh:
        np.testing.assert_allclose(result.y[key], fresh.y[key], rtol=1e-12)
        for name, slopes in (fresh.gradients or {}).get(key, {}).items():
            np.testing.assert_allclose(result.gradients[key][name], slopes, rtol=1e-12)


def test_three_outputs_and_then_two_in_another_order():
    first = study(["p", "q", "r"], driver=uq.HDMRDriver, runs=20)
    second = study(["r", "p"], driver=uq.HDMRDriver, runs=20)
    assert (first.runs, second.runs, second.stored_runs) == (20, 0, 20)
    assert_as_without_a_store(second, ["r", "p"], driver=uq.HDMRDriver, runs=20)


@pytest.mark.parametrize(
    "outputs",
    [["h[2]"], ["h[1:3]", "q"], ["c0.p"], {"h": "ft", "q": "degF"}, ["h[-1]", "h[0]"]],
    ids=str,
)
@pytest.mark.parametrize(
    "inputs",
    [
        INPUTS,
        {"a": uq.Normal(200, 10, units="cm"), "t": uq.Uniform(6.85, 26.85, units="degC")},
        {"c0.a": INPUTS["a"], "c0.t": INPUTS["t"]},
    ],
    ids=["same", "other units", "other names"],
)
def test_entries_names_and_units(inputs, outputs):
    study(["q", "h", "p"], gradients=True)
    before = STORE.read_bytes()
    result = study(outputs, inputs, gradients=True)
    assert (result.runs, STORE.read_bytes()) == (0, before)
    assert_as_without_a_store(result, outputs, inputs, gradients=True)


@pytest.mark.parametrize("name", ["a", "c0.a"])
def test_inputs_in_another_order(name):
    first, second = study(["p"]), study(["p"], {"t": INPUTS["t"], name: INPUTS["a"]})
    assert second.runs == 0
    np.testing.assert_array_equal(second.x["t"], first.x["t"])


def test_a_factor_on_an_array_with_a_zero():
    def run():
        prob = model()
        prob.set_val("s", [0, 1, 2, 3])
        return study(["h"], {"s": uq.Factor(uq.Normal(1, 0.1))}, prob=prob, gradients=True)

    first, second = run(), run()
    assert (second.runs, second.warnings) == (0, [])
    np.testing.assert_array_equal(uq.load(STORE).x["s"], first.x["s"])


def test_runs_made_in_other_units_serve_the_first_units():
    other = INPUTS | {"a": uq.Normal(200, 10, units="cm")}
    counts = [study("p", i, samples=n).runs for i, n in ((INPUTS, 8), (other, 16), (INPUTS, 16))]
    assert (counts, uq.load(STORE).stored_runs) == ([8, 8, 0], 16)


def test_a_search_in_other_units_resumes_with_no_run():
    study(["p", "q"])
    options = {"driver": uq.ReliabilityDriver, "upper": 26, "runs": 64}
    first, second = (study({"p": "ft"}, **options) for _ in range(2))
    assert (second.runs, vars(second["p"].probability)) == (0, vars(first["p"].probability))


def test_new_outputs_cost_runs_once_and_gradients_of_two_studies_combine():
    asked = [["p"], ["r"], ["r", "p"], ["p"]]
    results = [study(outputs, gradients=True) for outputs in asked]
    assert [result.runs for result in results] == [16, 16, 0, 0]
    assert_as_without_a_store(results[2], ["r", "p"], gradients=True)


def test_an_output_that_is_nan_fails_only_the_studies_that_ask_for_it():
    def count(outputs):
        result = study(
            outputs,
            {"x": uq.Uniform(-1, 3)},
            prob=problem(Function(np.sqrt), "z = x"),
            max_failures=1,
        )
        return result.runs, len(result.failures)

    assert [count(["y", "z"]), count(["z"]), count(["y"])] == [(16, 4), (0, 0), (0, 4)]


class TestKeep:
    @pytest.mark.parametrize("way", ["serial", "workers", "executor"])
    def test_kept_outputs_answer_later_questions(self, way):
        with ThreadPoolExecutor(1) as pool:
            ways = {"workers": {"workers": 2}, "executor": {"executor": pool, "factory": model}}
            first = study(["p"], keep=["c0.[qh]*", "r"], **ways.get(way, {}))
        assert (list(first), set(uq.load(STORE))) == (["p"], {"p", "q", "h", "r"})
        later = study({"h[1]": "inch", "q": None})
        assert later.runs == 0
        assert_as_without_a_store(later, {"h[1]": "inch", "q": None})

    def test_they_have_no_gradients(self):
        study(["p"], keep="*", gradients=True)
        assert np.isnan(uq.load(STORE).gradients["q"]["a"]).all()
        assert study(["q"], gradients=True).runs == 16

    def test_earlier_runs_lack_them(self):
        study(["p"], samples=8)
        result = study(["p"], keep="q")
        assert (result.runs, "lack them" in result.warnings[0]) == (8, True)
        runs = uq.load(STORE)
        assert (np.isnan(runs.y["q"]).sum(), np.isnan(runs.y["p"]).sum(), runs.failures) == (
            8,
            0,
            [],
        )
        assert study(["q"]).runs == 8

    def test_a_component_keeps_them(self):
        component = uq.StatisticsComp(problem=model(), inputs=INPUTS, store=STORE, keep="h", seed=0)
        component.add_statistic("p", "mean")
        problem(component).run_model()
        assert uq.load(STORE).y["h"].shape == (component.runs, 4)

    @pytest.mark.parametrize(
        ("options", "message"),
        [({"keep": ["wing.*"]}, "'wing.*' matches no"), ({"keep": "q", "store": None}, "store=")],
    )
    def test_refusals_cost_no_run(self, options, message):
        with pytest.raises(ValueError, match=message):
            study(["p"], prob=(prob := model()), **options)
        assert prob.model.iter_count == 0


class TestDamage:
    @pytest.fixture(scope="class")
    def files(self, tmp_path_factory):
        folder = tmp_path_factory.mktemp("whole")
        study(["p", "h"], samples=64, gradients=True, store=folder / "runs.db").save(
            folder / "a.uq"
        )
        return folder

    @staticmethod
    def contents(path):
        result = uq.load(path)
        return repr(result), contract.numbers(result)

    @pytest.mark.slow
    @pytest.mark.parametrize("name", ["runs.db", "a.uq"])
    @settings(max_examples=400)
    @given(st.data())
    def test_flipped_bits_give_the_same_numbers_or_say_damaged(self, files, name, data):
        content = bytearray((files / name).read_bytes())
        # The structure of both kinds of file is densest at the start of a page, and at the end.
        anywhere = st.integers(0, len(content) - 1)
        places = anywhere | anywhere.map(lambda i: i - i % 4096 + i % 128) | st.integers(-999, -1)
        for place, bit in data.draw(
            st.lists(st.tuples(places, st.integers(0, 7)), min_size=1, max_size=3)
        ):
            content[place] ^= 1 << bit
        (flipped := files / "flipped").write_bytes(content)
        try:
            found = self.contents(flipped)
        except ValueError as error:
            found = "damaged" if "damaged" in str(error) else error
        if found != "damaged":
            np.testing.assert_equal(found, self.contents(files / name))

    @pytest.mark.parametrize(
        "edit",
        [
            "DELETE FROM runs WHERE id = 64",
            "DELETE FROM runs WHERE id = 7",
            "DELETE FROM runs",
            "UPDATE runs SET message = 'no' WHERE id = 3",
            "UPDATE header SET value = replace(value, '0.1', '0.3') WHERE name = 'inputs'",
            "UPDATE header SET value = '1' WHERE name = 'seed'",
        ],
    )
    def test_a_lost_row_or_an_altered_header(self, files, edit):
        shutil.copy(files / "runs.db", STORE)
        with closing(sqlite3.connect(STORE)) as db, db:
            db.execute(edit)
        for use in (lambda: uq.load(STORE), lambda: study(["p"])):
            with pytest.raises(ValueError, match="damaged"):
                use()
