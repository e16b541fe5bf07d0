"""Intervals and correlations in tables, and the files of other tools."""

import numpy as np
import pytest
from scipy import stats

import openmdao_uq as uq
from tests.inputs.tables.test_table_forms import one, read, read_book

pytestmark = pytest.mark.filterwarnings("error::openmdao_uq.UQWarning")
ROWS = [["name", "dist", "mean", "std"], *([name, "normal", 0, 1] for name in ("a", "w.b", "c"))]
TOML = 'a = "N(0, 1)" / "w.b" = "N(0, 1)" / c = "N(0, 1)"'
PAIRS = {frozenset(["a", "w.b"]): 0.4, frozenset(["w.b", "c"]): -0.2}


def pairs(inputs):
    return {frozenset(pair): r for pair, r in inputs.correlation.items()}


def words(distribution):
    return repr(distribution).partition(": ")[2].removesuffix(">")


@pytest.mark.parametrize(
    ("header", "row", "expected"),
    [
        ("distribution,lower,upper,units", "interval,2,5,mm", "anywhere from 2 to 5 mm"),
        ("distribution,mean,lower,upper", "interval,2.2,2,5", "anywhere from 2 to 5"),
        ("distribution,range", "interval,2 to 5", "anywhere from 2 to 5"),
        ("distribution", '"interval(2, 5) kg"', "anywhere from 2 to 5 kg"),
        ("distribution,lower,upper", "interval,-5%,+5%", "anywhere from 0.95 to 1.05"),
        ("dist,mean,std", "normal,4 to 6 kN,500 N", "normal, with mean from 4 to 6 and std 0.5 kN"),
        ("dist,mean,std", "normal,4. to 6 kN,1 kN", "normal, with mean from 4 to 6 and std 1 kN"),
        ("dist,mean,std", 'normal,-4,"[1, 2]"', "normal, with mean -4 and std from 1 to 2"),
        ("distribution", '"N(4..6, 1)"', "normal, with mean from 4 to 6 and std 1"),
        ("dist,min,max", "uniform,0 to 1,3", "uniform, with lower from 0 to 1 and upper 3"),
    ],
)
def test_intervals(header, row, expected):
    assert words(one(header, row)) == expected


def test_an_interval_where_none_can_be_is_refused():
    with pytest.raises(ValueError, match="row 2.*'mean'.*can be intervals"):
        one("distribution,mean,std", "gamma,4 to 6,1")
    for row in ("normal,4 to 6,10%", "uniform,4 to 6,1"):
        with pytest.raises(ValueError, match="would move .* together"):
            one("distribution,mean,±", row)


@pytest.mark.parametrize(
    "sheet",
    [
        [["a", "b", "correlation"], ["a", "w.b", 0.4], ["c", "w.b", -0.2]],
        [["Agreed in May"], [], ["a", "w.b", "40%", "from tests"], ["w.b", "c", -0.2]],
        [[None, "a", "w.b", "c"], ["a", 1, 0.4, 0], ["w.b", 0.4, 1, -0.2], ["c", 0, -0.2, 1]],
        [["name", "c", "w.b", "a"], ["c", 1], ["w.b", -0.2, 1], ["a", None, 0.4, 1]],
        [[None, "w.b", "c"], ["a", 0.4, 0], ["w.b", None, -0.2]],
    ],
)
def test_a_sheet_of_correlations(sheet):
    assert pairs(read_book(ROWS, Correlations=sheet)) == PAIRS


@pytest.mark.parametrize(
    "table",
    [
        '[correlation] / "a, w.b" = 0.4 / "w.b,c" = -0.2 / source = "tests"',
        "[correlation] / a.w.b = 0.4 / w.b.c = -0.2",
        'correlation = [["a", "w.b", 0.4], ["w.b", "c", -0.2]]',
        '[[correlation]] / between = ["a", "w.b"] / value = 0.4 / '
        '[[correlation]] / a = "c" / b = "w.b" / r = -0.2',
        '[correlation] / names = ["a", "w.b", "c"] / '
        "matrix = [[1, 0.4, 0], [0.4, 1, -0.2], [0, -0.2, 1]]",
    ],
)
def test_a_toml_table_of_correlations(table):
    assert pairs(read(f"{TOML} / {table}", "inputs.toml")) == PAIRS


def test_a_correlation_of_something_else_is_never_dropped_in_silence():
    with pytest.raises(ValueError, match="row 1: 'w.c' is not an input. Did you mean"):
        read_book(ROWS, correlation=[["a", "w.c", 0.4]])
    with pytest.warns(uq.UQWarning, match="'k' is not uncertain"):
        inputs = read_book([*ROWS, ["k", "constant", 2]], correlation=[["a", "k", 0.4]])
    assert inputs.correlation == {}


@pytest.mark.parametrize("title", ["CFD correlation", "Baseline correlation", "Spearman corr"])
def test_a_sheet_about_another_correlation_is_ignored_aloud(title):
    with pytest.warns(uq.UQWarning, match=f"'{title}'.*The inputs are independent"):
        assert read_book(ROWS, **{title: [["a", "c", 0.4]]}).correlation == {}


@pytest.mark.parametrize("table", ["[drag_corr] / a = 2", '[correlation] / source = "Torenbeek"'])
def test_a_toml_table_about_another_correlation_is_ignored_aloud(table):
    with pytest.warns(uq.UQWarning, match="corr.*ignored"):
        assert read(f"{TOML} / {table}", "inputs.toml").correlation == {}


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ('names = ["a", "w.b", "c"] / value = 0.4', "needs two names"),
        ('names = ["a", "c"] / matrix = [[1, 0], [0, 1]] / "a, w.b" = 0.4', "not both"),
        ('type = "Spearman" / "a, c" = 0.4', "rank correlations are not read"),
    ],
)
def test_no_part_of_a_table_of_correlations_is_dropped(table, message):
    with pytest.raises(ValueError, match=message):
        read(f"{TOML} / [correlation] / {table}", "inputs.toml")


def test_what_only_looks_like_a_number_or_a_salib_file():
    with pytest.raises(ValueError, match="'0.02-' is not a number"):
        one("distribution,mean,std", "normal,0.02-,1")
    with pytest.raises(ValueError, match="'normal' stands where the group does"):
        read("x,10,20,normal")
    with pytest.warns(uq.UQWarning, match="'kg' is a group"):
        read("x,10,20,kg")
    assert read("#name,lower,upper / x,10,20")["x"].mean == 15


def assert_is(ours, theirs):
    p = np.array([0.1, 0.5, 0.9])
    np.testing.assert_allclose(ours.ppf(p), theirs.ppf(p), rtol=1e-12)


@pytest.mark.parametrize("delimiter", [" ", ",", "\t", ", ", ";"])
def test_a_salib_parameter_file(delimiter):
    expected = {
        "x1 -3.14 3.14": stats.uniform(-3.14, 6.28),
        "x2 1e-2 10 NA logunif": stats.loguniform(0.01, 10),
        "x3 1 2 wing norm": stats.norm(1, 2),
        "x4 1 0.5 wing lognorm": stats.lognorm(0.5, scale=np.e),
        "x5 3 0.25 NA triang": stats.triang(0.25, 0, 3),
        "x6 2 9 NA weibull": stats.weibull_min(2, scale=9),
    }
    rows = " / ".join(row.replace(" ", delimiter) for row in expected)
    inputs = read(f"# name a b group distribution / {rows} / ", "params.txt")
    for ours, theirs in zip(inputs.values(), expected.values(), strict=True):
        assert_is(ours, theirs)


def block(name, keys):
    lines = [f"name: {name}", *keys.split(", ")]
    return "Variable 0:\n" + "".join(f"    {line}\n" for line in lines)


def test_uqpce_s_input_file():
    expected = {
        "distribution: normal, mean: 1, stdev: 5e-1, type: aleatory": stats.norm(1, 0.5),
        "distribution: uniform, interval_low: -pi, interval_high: pi/2": stats.uniform(
            -np.pi, 1.5 * np.pi
        ),
        "distribution: beta, alpha: 2, beta: 3, interval_high: 4": stats.beta(2, 3, scale=4),
        "distribution: exponential, lambda: 4, interval_low: 1": stats.expon(1, 0.25),
        "distribution: gamma, alpha: 2, theta: 3, interval_high: oo": stats.gamma(2, scale=3),
        "distribution: lognormal, mean: 1, stdev: 0.5": stats.lognorm(0.5, scale=np.e),
        "distribution: negative_binomial, r: 3, p: 0.4": stats.nbinom(3, 0.4),
        "distribution: hypergeometric, M: 9, n: 6, N: 5": stats.hypergeom(15, 6, 5),
        "distribution: poisson, lambda: 4, interval_low: 1": stats.poisson(4, 1),
        "distribution: discrete_uniform, interval_low: 1, interval_high: 6": stats.randint(1, 7),
    }
    ends = "interval_low: 1, interval_high: 2"
    text = "".join(block(f"x{k}", keys) for k, keys in enumerate(expected))
    text += block("e", f"distribution: uniform, type: epistemic, {ends}")
    text += block("f", f"distribution: epistemic, {ends}") + "Settings:\n    order: 2\n"
    inputs = read(text.replace("    name: x1\n", ""), "input.yaml")
    for k, theirs in enumerate(expected.values()):
        assert_is(inputs[f"x{k}"], theirs)
    assert words(inputs["e"]) == words(inputs["f"]) == "anywhere from 1 to 2"


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("distribution: continuous, pdf: exp(-x)", "density is given as text, which is never"),
        ("distribution: normal, mean: sqrt(2), stdev: 1", "mean is 'sqrt\\(2\\)', which is not"),
        ("distribution: normal, mean: 0, stdev: 1, type: epistemic", "read as an interval"),
    ],
)
def test_what_uqpce_has_and_is_not_read_is_named(keys, message):
    with pytest.raises(ValueError, match=f"'load'.*{message}"):
        read(block("load", keys), "input.yaml")
