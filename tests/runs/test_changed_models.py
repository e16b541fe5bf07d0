"""A change to a model is followed, refused or warned of: by a store, a factory and a component."""

import dataclasses
import enum
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import openmdao.api as om
import pytest
from hypothesis import given
from hypothesis import strategies as st

import openmdao_uq as uq
from openmdao_uq.runs._fingerprint import changes, fingerprint
from tests.support.models import problem
from tests.support.parallel_models import environment

pytestmark = pytest.mark.filterwarnings("ignore")
X = {"x": uq.Normal(0, 1)}


class Mode(enum.Enum):
    FREE = 9.0
    CAPPED = 1.2


@dataclasses.dataclass
class Material:
    cap: float


class Live:
    """An object with an address in its repr, a lock, and a counter that every run changes."""

    def __init__(self, cap):
        self.cap, self.lock, self.calls = cap, threading.Lock(), 0


def cap_of(holder):
    if isinstance(holder, Live):
        holder.calls += 1
    if isinstance(holder, dict):
        return cap_of(holder["cap"])
    if isinstance(holder, list | set | np.ndarray):
        return min(holder)
    if isinstance(holder, om.Problem):
        return holder.get_val("cap")[0]
    if callable(holder):
        return holder()
    return getattr(holder, "cap", None) or float(getattr(holder, "value", holder) or 9)


class Capped(om.ExplicitComponent):
    """y = min(x + d, cap), where an option or a discrete input holds a cap past both check runs."""

    def initialize(self):
        self.options.declare("held", None)

    def setup(self):
        self.add_input("x", 0.0)
        self.add_input("d", 0.0)
        self.add_discrete_input("held", None)
        self.add_output("y")
        self.declare_partials("y", ["x", "d"], method="fd")

    def compute(self, inputs, outputs, discrete, _):
        cap = min(cap_of(self.options["held"]), cap_of(discrete["held"]))
        outputs["y"] = np.minimum(inputs["x"] + inputs["d"], cap)


def holding_problem(cap):
    prob = problem(om.ExecComp("y = cap", cap=cap))
    prob.final_setup()
    return prob


HOLDERS = {
    "None": lambda cap: None if cap == 9 else cap,
    "string": str,
    "enum": Mode,
    "list": lambda cap: [cap],
    "long list": lambda cap: [20.0] * 500 + [cap],
    "set": lambda cap: {cap, 20},
    "array": lambda cap: np.r_[np.full(5000, 20), cap],
    "dict": lambda cap: {"cap": {"cap": cap}},
    "dataclass": Material,
    "object": Live,
    "closure": lambda cap: lambda: cap,
    "code": lambda cap: (lambda: 9) if cap == 9 else (lambda: 1.2),
    "problem": holding_problem,
    "partial": lambda cap: partial(float, cap),
}


def held(kind, where, cap):
    if where == "option":
        return problem(Capped(held=HOLDERS[kind](cap)))
    prob = problem(Capped())
    prob.set_val("held", HOLDERS[kind](cap))
    return prob


def constant(cap):
    return problem(om.ExecComp("y = minimum(x, cap)", cap={"val": cap, "constant": True}))


def wired(cap):
    prob = problem(om.IndepVarComp("caps", [9.0, 1.2]), "y = minimum(x, cap)", setup=False)
    prob.model.connect("caps", "cap", src_indices=[int(cap < 9)])
    return prob.setup()


def table(cap):
    component, x = om.MetaModelStructuredComp(method="slinear"), np.array([-9, 1.2, 9])
    component.add_input("x", 0.0, x)
    component.add_output("y", 0.0, np.minimum(x, cap))
    return problem(component)


def submodel(cap):
    inner = problem(om.ExecComp("y = minimum(x, cap)", cap=cap), setup=False)
    return problem(om.SubmodelComp(problem=inner, inputs=["x"], outputs=["y"]))


def constrained(cap):
    terms = om.ExecComp(["f = (d - x)**2", "y = d", "g = d * w"], g=np.ones(2), w=np.r_[0.1, 1])
    prob = problem(terms, setup=False)
    prob.model.add_design_var("d")
    prob.model.add_objective("f")
    prob.model.add_constraint("g", upper=1.2, indices=[int(cap < 9)])
    prob.driver = om.ScipyOptimizeDriver(optimizer="SLSQP", disp=False, tol=1e-10)
    return prob.setup()


MODELS = {f"{k} as {w}": partial(held, k, w) for k in HOLDERS for w in ("option", "value")}
MODELS |= {build.__name__: build for build in (constant, wired, table, submodel, constrained)}


def verdict(name, cap, **options):
    driver = uq.MonteCarloDriver(
        X, "y", samples=32, seed=0, optimize=name == "constrained", **options
    )
    try:
        result = uq.analyze(MODELS[name](cap), driver)
    except ValueError as error:
        return "refused" if "another model" in str(error) else str(error)
    if any("may have changed" in message for message in result.warnings):
        return "warned"
    right = np.allclose(result.y["y"], np.minimum(result.x["x"], cap), atol=1e-4)
    return f"right, from {result.runs} runs" if right else "wrong"


@pytest.mark.parametrize("name", MODELS)
def test_a_store_notices_a_change_and_nothing_else(name):
    assert verdict(name, 9.0, store="runs.db") == "right, from 32 runs"
    assert verdict(name, 9.0, store="runs.db") == "right, from 0 runs"
    objects = ("dataclass", "object", "closure", "code", "partial", "problem")
    soft = name.endswith("option") or name.split()[0] in objects
    assert verdict(name, 1.2, store="runs.db") == ("warned" if soft else "refused")


@pytest.mark.parametrize("name", MODELS)
def test_a_factorys_copy_is_the_model_under_study(name):
    with ThreadPoolExecutor(1) as pool:
        same, other = (
            verdict(name, 1.2, executor=pool, factory=partial(MODELS[name], cap))
            for cap in (1.2, 9.0)
        )
    assert same == "right, from 32 runs"
    can_be_sent = name.endswith("value") and name.split()[0] not in (
        "object",
        "closure",
        "code",
        "problem",
    )
    assert other in (
        ["right, from 32 runs"] if can_be_sent or name == "submodel" else ["refused", "warned"]
    )


@pytest.mark.parametrize("where", ["option", "value"])
@pytest.mark.parametrize("kind", HOLDERS)
def test_a_component_follows_a_change_and_runs_no_more_without_one(kind, where):
    inner = held(kind, where, 9.0)
    component = uq.StatisticsComp(problem=inner, inputs={"x": uq.Normal(5, 0.1)}, design_vars="d")
    component.add_statistic("y", "mean")
    outer = problem(component)
    outer.run_model()
    runs = component.runs
    outer.run_model()
    assert (outer.get_val("y:mean"), component.runs) == (pytest.approx(5), runs)
    if where == "option":
        inner.model.c0.options["held"] = HOLDERS[kind](1.2)
    else:
        inner.set_val("held", HOLDERS[kind](1.2))
    outer.run_model()
    assert outer.get_val("y:mean") == pytest.approx(1.2)


def test_a_component_follows_a_list_that_its_owner_changes_in_place():
    inner, caps = problem(Capped()), [9.0]
    inner.set_val("held", caps)
    component = uq.StatisticsComp(problem=inner, inputs={"x": uq.Normal(5, 0.1)}, design_vars="d")
    component.add_statistic("y", "mean")
    outer = problem(component)
    outer.run_model()
    caps[0] = 1.2
    outer.run_model()
    assert outer.get_val("y:mean") == pytest.approx(1.2)


@pytest.mark.slow
def test_another_process_sees_the_same_models():
    script = (
        "import warnings; warnings.simplefilter('ignore')\n"
        f"from {__name__} import MODELS, verdict\n"
        "print({verdict(name, 1.2, store=f'{name}.db') for name in MODELS})"
    )
    command = [sys.executable, "-c", script]
    for runs in (32, 0):
        done = subprocess.run(command, env=environment(), capture_output=True, text=True)
        assert done.stdout.strip() == f"{{'right, from {runs} runs'}}", done.stderr


DATA = st.recursive(
    st.none() | st.integers(2, 10**6) | st.text(max_size=5) | st.sampled_from(Mode),
    lambda inner: (
        st.lists(inner) | st.dictionaries(st.text(max_size=3), inner) | inner.map(Material)
    ),
    max_leaves=8,
)


@pytest.mark.slow
@given(DATA, DATA)
def test_fingerprints_differ_just_where_the_values_do(a, b):
    assert bool(list(changes(fingerprint(a), fingerprint(b)))) == (a != b)


def test_objects_that_refer_to_each_other_have_one_fingerprint():
    class Node:
        pass

    def graph(cap):
        nodes = [Node() for _ in range(6)]
        for i, node in enumerate(nodes):
            node.cap, node.others = cap * i, set(nodes) - {node}
            node.services = (i for i in range(3)), np.random.default_rng()
        return nodes[0]

    assert fingerprint(graph(1)) == fingerprint(graph(1)) != fingerprint(graph(2))


def test_a_dict_that_the_model_adds_to_is_still_compared():
    class Noting(Capped):
        def compute(self, inputs, *others):
            self.options["held"][float(inputs["x"][0])] = "seen"
            super().compute(inputs, *others)

    def warnings(prob):
        return uq.analyze(prob, uq.MonteCarloDriver(X, "y", seed=0, store="runs.db")).warnings

    prob = problem(Noting(held={"cap": 9.0}))
    assert warnings(prob) == warnings(prob) == []
    assert "'held.cap' of 'c0' is 9" in warnings(problem(Noting(held={"cap": 1.2})))[0]
