"""What engineers write in a table of inputs is read rightly, or refused, and never dropped."""

import warnings
from pathlib import Path

import numpy as np
import openmdao.api as om
import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import openmdao_uq as uq
from tests.support.models import problem
from tests.support.studies import draw, unit_points

pytestmark = pytest.mark.filterwarnings("error::openmdao_uq.UQWarning")
ROOT_12 = 12**0.5


def read(text, name="inputs.csv"):
    """A table whose rows are separated by " / ", and which has "name" as its first column."""
    Path(name).write_text(text.replace(" / ", "\n"), encoding="utf-8")
    return uq.read_inputs(name)


def one(header, row):
    return read(f"name,{header} / x,{row}")["x"]


def read_book(rows, *merged, **sheets):
    book = openpyxl.Workbook()
    for sheet, table in [
        (book.active, rows),
        *((book.create_sheet(t), r) for t, r in sheets.items()),
    ]:
        for row in table:
            sheet.append(row)
    for cells in merged:
        book.active.merge_cells(cells)
    book.save("inputs.xlsx")
    return uq.read_inputs("inputs.xlsx")


def study(prob, inputs, outputs="y", **options):
    return uq.analyze(prob, uq.MonteCarloDriver(inputs, outputs, samples=32, seed=0, **options))


def copying(units=None, value=1.0):
    return problem(om.ExecComp("y = x", x={"val": value, "units": units}, y={"units": units}))


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("distribution,mean,std (%)", "normal,1200,5"),
        ("distribution,mean,std %", "normal,1200,5%"),
        ("distribution,mean,% std", "normal,1200,5"),
        ("distribution,mean,std_pct", "normal,1200,5"),
        ("distribution,mean,sigma (% of mean)", "normal,1200,5"),
        ("distribution,mean,std,std [%]", "normal,1200,,5"),
        ("distribution,mean,std", "normal,1200,5 %"),
        ("distribution,mean,std", "normal,1200,±60"),
        ("distribution,mean,CoV", "normal,1200,0.05"),
        ("distribution,mean,C.O.V. (%)", "normal,1200,5"),
        ("distribution,mean,Coefficient of variation", "normal,1200,5%"),
        ("distribution,mean,variance", "normal,1200,3600"),
        ("distribution,mean,sigma^2", "normal,1200,3600"),
        ("distribution,μ,σ²", "normal,1200,3600"),
        ("distribution,mu,σ", "normal,1200,60"),
        ("distribution,mean,3 sigma", "normal,1200,180"),
        ("distribution,mean,±3σ (%)", "normal,1200,15"),
        ("distribution,mean,uncertainty (2σ)", "normal,1200,120"),
        ("distribution,mean,std (1σ)", "normal,1200,60"),
        ("distribution,mean,+/-", "normal,1200,60"),
        ("distribution,nominal,std", "normal,1200,60"),
        ("distribution,baseline,CV", "normal,1200,0.05"),
        ("Distribution type,Mean value,Std. Dev.", "normal,1200,60"),
        ("type,mean,std", "normal,1200,60"),
        ("distribution,mean,std", "normal,1200 ± 60,"),
        ("distribution,mean", "normal,1200 +/- 5%"),
        ("value", "1200±60"),
        ("distribution", "1200 ± 60"),
        ("distribution", '"N(1200, 60)"'),
        ("distribution,units", "N(1200, 60),"),
        ("distribution", "Normal(1200; 5%)"),
        ("distribution", '"~N(1200, 60²)"'),
        ("distribution", '"normal(std=60, mean=1200)"'),
    ],
)
def test_ways_to_write_one_normal_input(header, row):
    x = one(header, row)
    assert (type(x), x.mean, x.std, x.units) == (uq.Normal, 1200, pytest.approx(60), None)


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("nominal,min %,max %", "1200,-5,5"),
        ("mean,min (%),max (%)", "1200,5,5"),
        ("nominal,min,max", "1200,-5%,+5%"),
        ("nominal,min,max", "1200,95%,105%"),
        ("nominal,lb,ub", "1200,1140,1260"),
        ("lo,hi", "1140,1260"),
        ("nominal,-tol,+tol", "1180,40,80"),
        ("nominal,min,max", f"1140,0,+{12000 / 1140}%"),
        ("nominal,range", "1200,95-105%"),
        ("interval_low,interval_high", "1140,1260"),
        ("nominal,tolerance", "1200,±60"),
        ("nominal,range", "1200,±5%"),
        ("mean", "1200 ± 60"),
        ("range", "1140 to 1260"),
        ("range", "1140-1260"),
        ("bounds", '"[1140, 1260]"'),
        ("mean,std", f"1200,{120 / ROOT_12}"),
        ("mean", '"U(1140, 1260)"'),
    ],
)
def test_ways_to_write_one_uniform_input(header, row):
    x = one(f"distribution,{header}", f"uniform,{row}")
    assert (type(x), x.mean, x.std) == (
        uq.Uniform,
        pytest.approx(1200),
        pytest.approx(120 / ROOT_12),
    )


@pytest.mark.parametrize(
    ("header", "row", "kind", "mean", "std"),
    [
        ("min %,max %", "uniform,-5,5", uq.Factor, 1, 0.1 / ROOT_12),
        ("min,max,relative", "uniform,-5%,+15%,factor", uq.Factor, 1.05, 0.2 / ROOT_12),
        ("min,max,relative", "uniform,95%,105%,factor", uq.Factor, 1, 0.1 / ROOT_12),
        ("std", "normal,5%", uq.Factor, 1, 0.05),
        ("cov", "normal,0.05", uq.Factor, 1, 0.05),
        ("mean,std,relative", "normal,+2%,5%,factor", uq.Factor, 1.02, 0.05),
        ("min,max,units,relative", "uniform,-5,5,%,factor", uq.Factor, 1, 0.1 / ROOT_12),
        ("values", "discrete,-5%;+5%", uq.Factor, 1, 0.05),
        ("mean,std (%),relative", "normal,1,5,factor", uq.Factor, 1, 0.05),
        ("nominal,std,relative", "normal,1200,5%,factor", uq.Factor, 1, 0.05),
        ("nominal,min,max,relative", "uniform,1200,-50,50,offset", uq.Offset, 0, 100 / ROOT_12),
        ("mean,std,type", "normal,1,0.1,factor", uq.Factor, 1, 0.1),
        ("mean,std,apply as", "normal,1,0.1,Multiplier", uq.Factor, 1, 0.1),
        ("mean,std,offset", "normal,0,0.1,yes", uq.Offset, 0, 0.1),
    ],
)
def test_relative_inputs(header, row, kind, mean, std):
    x = one(f"distribution,{header}", row)
    assert (type(x), x.mean, x.std) == (kind, pytest.approx(mean), pytest.approx(std))


@pytest.mark.parametrize(
    ("header", "row", "law"),
    [
        ("mean,std,trunc_min,trunc_max", "truncated normal,3,1,2,4", stats.truncnorm(-1, 1, 3)),
        ("mean,std,min value,max value", "normal,3,1,2,5", stats.truncnorm(-1, 2, 3)),
        ("nominal,min,max", "triangular,2,1,5", stats.triang(0.25, 1, 4)),
        ("alpha,beta", "beta,2,5", stats.beta(2, 5)),
        ("alpha,beta,min,max", "beta,2,5,10,30", stats.beta(2, 5, 10, 20)),
        ("mean,std", "beta,0.5,0.25", stats.beta(1.5, 1.5)),
        ("min,most likely,max", "PERT,0,1,4", stats.beta(2, 4, 0, 4)),
        ("shape,scale", "Weibull,2,9", stats.weibull_min(2, scale=9)),
        ("k,lambda,min", "weibull,2,9,1", stats.weibull_min(2, 1, 9)),
        ("mean,std", "weibull,3,3", stats.expon(scale=3)),
        ("location,scale", "Gumbel,10,2", stats.gumbel_r(10, 2)),
        ("mean,std", f"gumbel,{np.euler_gamma},{np.pi / 6**0.5}", stats.gumbel_r()),
        ("mode,scale", "Gumbel min,10,2", stats.gumbel_l(10, 2)),
        ("shape,scale", "gamma,3,2", stats.gamma(3, scale=2)),
        ("shape,rate", "gamma,3,2", stats.gamma(3, scale=0.5)),
        ("mean,cov", "gamma,8,0.5", stats.gamma(4, scale=2)),
        ("mean", "exponential,4", stats.expon(scale=4)),
        ("rate", "exponential,4", stats.expon(scale=0.25)),
        ("min,max", "log-uniform,1e-6,0.1", stats.loguniform(1e-6, 0.1)),
        ("mean", '"Weibull(scale=9, shape=2)",', stats.weibull_min(2, scale=9)),
        ("mean", '"Tri(1, 2, 5)",', stats.triang(0.25, 1, 4)),
        ("min,max,probabilities", "discrete,0,1,0.7;0.3", stats.bernoulli(0.3)),
        ("min,max", "discrete,1,6", stats.randint(1, 7)),
        ("values,probabilities", "discrete,0;1,70%;30%", stats.bernoulli(0.3)),
        ("values", 'discrete,"0: 0.7, 1: 0.3"', stats.bernoulli(0.3)),
        ("mean", '"choice(1, 2, 3)",', stats.randint(1, 4)),
    ],
)
def test_each_family_has_the_quantiles_of_scipys(header, row, law):
    x = draw({"x": one(f"distribution,{header}", row)}, 1024)
    np.testing.assert_allclose(x, law.ppf(unit_points(1, 1024)), rtol=1e-7)


@given(st.floats(0.1, 1e6), st.floats(0.01, 2), st.sampled_from(["weibull", "gamma", "gumbel"]))
def test_a_family_given_by_its_moments_has_them(tmp_path_factory, mean, cov, family):
    path = str(tmp_path_factory.getbasetemp() / "moments.csv")
    x = read(f"name,dist,mean,cov / x,{family},{mean:.17e},{100 * cov:.17e}%", path)["x"]
    assert (x.mean, x.std) == pytest.approx((mean, mean * cov), rel=1e-7)


@pytest.mark.parametrize(
    "text",
    [
        "name,distribution,mean [mm],std [mm] / x,normal,3,0.1",
        "name,distribution,mean (mm),std / x,normal,3,0.1",
        "name,distribution,mean in mm,std (um) / x,normal,3,100",
        "name,distribution,mean,std / x,normal,3 mm,0.1 mm",
        "name,distribution,mean,std,units / x,normal,0.3 cm,0.1,mm",
        "name,distribution,mean / x,normal,3 ± 0.1 mm",
        "name,distribution,mean / x,normal,(3 ± 0.1) mm",
        'name,distribution / x,"N(3, 0.1) mm"',
        "Fuel study,Margin (%) / name,distribution,mean,std,units / x,normal,3,0.1,mm",
        ",,mm,mm / name,distribution,mean,std / x,normal,3,0.1",
        "name,distribution,values / x,discrete,2.9 mm;3.1 mm",
        "name,distribution,mean,std,UoM / x,normal,3,0.1,mm",
        "name,distribution,mean,std,Dimension / x,normal,3,0.1,mm",
        "name,distribution,mean,std, / x,normal,3,0.1,mm",
        "name,distribution,mean,std / x,normal,3,0.1,mm",
        "name,distribution,mean,std / ,,[mm],[mm] / x,normal,3,0.1",
        "name,distribution,Parameters (mm), / ,,mean,std / x,normal,3,0.1",
        "Input,,Mean,Standard, / name,dist,value,deviation,units / x,normal,3,0.1,mm",
        "Parameter,Variable name,dist,mean,sd,unit,,label / ,x,normal,3,0.1,mm,,Skin",
    ],
)
def test_ways_to_give_units(text):
    x = read(text)["x"]
    assert (x.mean, x.std, x.units) == (pytest.approx(3), pytest.approx(0.1), "mm")


def test_merged_cells_hold_for_every_row_and_in_the_header():
    rows = [
        ["name", "distribution", "Deviation (%)", None, "nominal", "units"],
        [None, None, "min", "max", None, None],
        ["skin", "uniform", -10, 10, 3, "mm"],
        ["spar", None, None, 30, 8, None],
    ]
    inputs = read_book(rows, "A1:A2", "B1:B2", "C1:D1", "E1:E2", "F1:F2", "B3:B4", "C3:C4", "F3:F4")
    assert [(d.mean, d.units) for d in inputs.values()] == [(3, "mm"), (pytest.approx(8.8), "mm")]


def test_a_workbooks_formats_and_far_columns_count():
    book = openpyxl.Workbook()
    book.active.append(["name", "dist", "mean", "std", *[None] * 110, "min"])
    book.active.append(["x", "normal", 3, 5, *[None] * 110, 3])
    book.active["C2"].number_format, book.active["D2"].number_format = '0.0" mm"', r"0\%"
    book.save("inputs.xlsx")
    x = uq.read_inputs("inputs.xlsx")["x"]
    assert (x.units, x.mean) == ("mm", pytest.approx(stats.halfnorm(3, 0.15).mean()))


def test_toml_takes_the_same_forms():
    inputs = read(
        'rho = "N(0.38, 0.01)"'
        ' / [t] / distribution = "normal" / mean = 3 / std = 1 / bounds = [2, 4]'
        ' / [k] / distribution = "uniform" / min = 0.9 / max = 1.1 / factor = true'
        ' / [off] / distribution = "normal" / mean = 0 / std = 1 / active = false'
        ' / [alloy] / distribution = "discrete" / values = ["2024", "7075"]',
        "inputs.toml",
    )
    assert list(inputs) == ["rho", "t", "k", "alloy"]
    assert (inputs["rho"].std, type(inputs["k"])) == (0.01, uq.Factor)
    assert inputs["t"].std == pytest.approx(stats.truncnorm(-1, 1).std())
    assert set(draw({"alloy": inputs["alloy"]}, 8).flat) == {"2024", "7075"}


@pytest.mark.parametrize(
    ("header", "row", "message"),
    [
        (
            "nominal,min,max",
            "uniform,1200,-50,50",
            "from -50 to 50.*offset it is from 1150 to 1250",
        ),
        (
            "baseline,min,max",
            "uniform,1200,0.95,1.05",
            "0.95 to 1.05.*factor it is from 1140 to 1260",
        ),
        ("mean,min,max", "uniform,1200,-50,50", "from -50 to 50.*from 1150 to 1250"),
        ("nominal,min,mode,max", "triangular,1200,-50,0,50", "from 1150 to 1250"),
        ("nominal,mean,std", "normal,1200,0,50", "0 ± 50.*1200 ± 50"),
        ("mean,std,min,max", "normal,1200,50,-100,100", "from 1100 to 1300"),
        ("nominal,min,max", "uniform,2,-3,+3", "from -3 to 3.*from -1 to 5"),
        ("nominal,std (%)", "normal,#REF!,5", "'nominal'.*not a number"),
        ("nominal,std,relative", "normal,1.1,0.05,factor", "value in the model, or the centre"),
        ("mean,std,min,max", "normal,0.9,0.02,0%,100%", "percentage is ambiguous"),
        ("min,mode,max", "triangular,95%,100%,110%", "percentage is ambiguous"),
        ("mean,variance", "normal,1200,5%", "cannot be a percentage"),
        ("values", 'discrete,"1,000,2,000"', "thousands"),
        ("mean", '"N(1,200,50)",', "Name each number"),
        ("min,max", "uniform,80%,90%", "percentage is ambiguous"),
        ("nominal,min %,max %", "uniform,1200,5,10", "percentage is ambiguous"),
        ("mean,std,units", "normal,15,5%,degC", "kelvin"),
        ("mean,std", "normal,90%,2", "Write both alike"),
        ("mean,cov", "normal,10,5", "5% or 500%"),
        ("mean,tolerance", "normal,10,1", "one standard deviation or several"),
        ("mu,sigma", "lognormal,1,0.5", "or of its logarithm"),
        ("mean", '"LogNormal(1, 0.5)",', "Name each number"),
        ("mean", '"Weibull(2, 9)",', "Name each number"),
        ("mean,std", "normal,3,0.1 mm", "'mean': it has no units"),
        ("mean,std", "normal,3 kg,0.1 mm", "same 'units'"),
        ("mean,spread", "normal,3,0.1", "no column 'std'.*not understand 'spread'"),
        ("mean,std", "student,3,1", "A table can name.*scipy.stats"),
        ("mean,std", "beta,0.5,0.6", "too large"),
        ("min,max", "log-uniform,0,1", "'min'.*positive"),
        ("values,probabilities", "discrete,1;2,0.5;0.6", "'probabilities'.*sum to 1"),
    ],
)
def test_what_has_two_readings_or_none_is_refused(header, row, message):
    with pytest.raises(ValueError, match=f"inputs.csv: row 2.*{message}"):
        one(f"distribution,{header}", row)


@pytest.mark.parametrize(
    ("text", "name", "message"),
    [
        ("x1 -3.14 3.14 / x2 1 0", "p.txt", "SALib.*row 2"),
        ("Variable 0: /     name: x /     distribution: normal", "input.yaml", "needs .mean"),
        ("variables /   normal_uncertain = 2 /     means = 1 2", "dakota.in", "Dakota"),
        ("name,a,b / distribution,normal,normal / mean,1,2 / std,1,1", "t.csv", "transposed"),
        ("name,dist," + ",".join(f"c{i}" for i in range(100_000)), "wide.csv", "limit of 1,000"),
        (
            "[a] / dist = 'normal' / std = 1 / mean = " + "[" * 5000 + "]" * 5000,
            "a.toml",
            "limit of",
        ),
        (
            "[a] / dist = 'normal' / std = 1 / mean = " + "[" * 99 + "1" + "]" * 99,
            "a.toml",
            "8 axes",
        ),
        ("[a] / dist = 'normal' / std = 1 / mean = " + "9" * 400, "a.toml", "not a number"),
        ("[" + ".".join("a" * 3000) + "] / b = 1", "a.toml", "limit of"),
    ],
    ids=range(9),
)
def test_other_formats_and_absurd_files_are_named(text, name, message):
    with pytest.raises(ValueError, match=f"{name}: .*{message}"):
        read(text, name)


def test_one_warning_names_all_that_is_ignored_and_the_study_keeps_it():
    rows = [["name", "dist", "mean", "std", "owner", "empty"], ["x", "normal", 1, 0.1, "loads"]]
    with pytest.warns(uq.UQWarning) as caught:
        inputs = read_book(rows, correlation=[["to be agreed with loads"]], blank=[])
    (message,) = [str(warning.message) for warning in caught]
    assert "column 'owner' and the sheet 'correlation' in the file are ignored" in message
    assert "independent" in message
    assert study(copying(), {**inputs}).warnings == [message]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("name;dist;mean;std / x;normal;120.000;1.500", "decimal mark"),
        ("name,dist,mean,std,lower / x,normal,1,200,50", "'1,200' is read as two cells"),
        ("name,dist,mean,std / x,truncated normal,1,2", "no lower or upper"),
        ("name,dist,mean,std,cov / x,normal,10,1,0.5", "disagree"),
        ("name,dist,mean,std,scale / x,normal,10,1,5", "'scale of x' in the file is ignored"),
        ("name,dist,mean,std,range / x,normal,10,1,9 to 11", "'range of x'"),
        (
            "name,dist,mean,std,tolerance,baseline / x,normal,10,1,2,737-800",
            "'tolerance of x', 'base",
        ),
        ("name,dist,mean,std,values / x,discrete,5,1,1;2", "'mean of x', 'std of x'"),
        ("name,dist,mean,std / x,normal,1,1 / c,constant,5,1", "'std of c'"),
        ("name,dist,mean,cov,variance / x,normal,10,0.5,1", "disagree"),
        ("name,dist,min,max,cov / x,uniform,1,2,0.9", "disagree"),
        ("name,dist,mean,std,offset / x,normal,3,1,1", "column 'offset'"),
        (",,Factor, / name,dist,min,max / x,uniform,0.9,1.1", "heading 'Factor'"),
        ("id,name,dist,mean,std / 1,x,normal,1,1 / #2,z,normal,1,1", "taken for a comment|'id'"),
        ("name,dist,mean,std,use / x,normal,0,1,x / z,normal,0,1,", "'z' has nothing under 'use'"),
    ],
)
def test_what_is_read_in_doubt_is_warned_of(text, message):
    with pytest.warns(uq.UQWarning, match=message):
        read(text)


def test_label_source_and_group_reach_the_report_of_a_saved_result():
    inputs = read(
        "name,dist,mean,std,label,source,group / x,normal,1,0.1,Skin gauge,Test 7,Wing box"
    )
    study(copying(), inputs).save("result.uq")
    uq.load("result.uq").write_report("report.html")
    page = Path("report.html").read_text("utf-8")
    assert all(f">{note}<" in page for note in ("Skin gauge", "Test 7", "Wing box"))


class TestConstants:
    TABLE = "name,dist,mean,std,units / x,normal,2,0.1, / c,constant,50,,cm / off,fixed,,,"

    def model(self):
        return problem(om.ExecComp("y = x * c + d", c={"val": 2.0, "units": "m"}, d=0.0))

    @pytest.mark.parametrize("workers", [1, 2])
    def test_every_run_has_them_and_the_model_keeps_its_own(self, workers):
        prob = self.model()
        result = study(prob, read(self.TABLE), workers=workers)
        np.testing.assert_allclose(result.y["y"], 0.5 * result.x["x"])
        assert (list(result.inputs), prob.get_val("c")) == (["x"], 2)
        result.save("result.uq")
        np.testing.assert_array_equal(
            study(prob, uq.load("result.uq").inputs).y["y"], result.y["y"]
        )

    def test_a_component_has_them_too(self):
        inner = self.model()
        component = uq.StatisticsComp(
            problem=inner, inputs=read(self.TABLE), design_vars="d", seed=0
        )
        component.add_statistic("y", "mean")
        outer = problem(component)
        outer.run_model()
        assert (outer.get_val("y:mean"), inner.get_val("c")) == (pytest.approx(1), 2)
        assert component.verify()["y:mean"].value == pytest.approx(1)

    def test_a_store_notices_another_constant(self):
        study(self.model(), read(self.TABLE), store="runs.db")
        with pytest.raises(ValueError, match="the value of 'c'"):
            study(self.model(), read(self.TABLE.replace("50", "60")), store="runs.db")


@pytest.mark.parametrize(
    ("typed", "units", "value"),
    [
        ("lbs", "kg", 0.45359237),
        ("lbs", "N", 4.4482216),
        ("lb", "N", 4.4482216),
        ("kts", "m/s", 1852 / 3600),
        ("kt", "m/s", 1852 / 3600),
        ("kt", "kg", 1e6),
        ("mph", "m/s", 0.44704),
        ("in", "m", 0.0254),
        ("hr", "s", 3600),
        ("lb/hr", "kg/s", 0.45359237 / 3600),
        ("lb/hr/lbf", "kg/N/s", 0.45359237 / 3600 / 4.4482216),
        ("kg/m3", "g/cm**3", 1e-3),
        ("kg m-3", "g/cm**3", 1e-3),
        ("ft2", "m**2", 0.3048**2),
        ("sq ft", "m**2", 0.3048**2),
        ("lb/in2", "Pa", 6894.757),
        ("ksi", "MPa", 6.894757),
        ("kips", "kN", 4.4482216),
        ("N-m", "N*mm", 1000),
        ("Nm", "N*mm", 1000),
        ("ft-lb", "N*m", 1.3558179),
        ("RPM", "rad/s", np.pi / 30),
        ("kWh", "J", 3.6e6),
        ("J/kg K", "kJ/kg/K", 1e-3),
        ("C", "K", 274.15),
        ("deg F", "degR", 460.67),
        ("%", None, 0.01),
        ("%", "unitless", 0.01),
        ("percent", None, 0.01),
    ],
)
def test_engineers_units_are_read_for_the_variable(typed, units, value):
    inputs = {"x": uq.Uniform(1, 1 + 1e-9, units=typed)}
    assert study(copying(units), inputs).y["y"] == pytest.approx(value, rel=1e-6)
    back = study(copying(units), {"x": uq.Uniform(value, value * (1 + 1e-9))}, {"y": typed})
    assert back.y["y"] == pytest.approx(1, rel=1e-6)


@pytest.mark.parametrize(
    ("typed", "units", "message"),
    [
        ("tons", "kg", "may be 'ton', 't'"),
        ("furlongs", "m", "'inch', 'ft', 'nmi'"),
        ("J/(kg", "m", "does not convert"),
        ("m**9**9**9", "m", "does not convert"),
        ("kg", None, "no units in the model"),
    ],
)
def test_other_units_are_refused_by_name(typed, units, message):
    with pytest.raises(ValueError, match=f"'x' .*{message}"):
        study(copying(units), {"x": uq.Normal(1, 0.1, units=typed)})


@pytest.mark.parametrize("row", ["90%,2%,", "90,2,%", "90,2%,%"])
@pytest.mark.parametrize(("units", "mean"), [(None, 0.9), ("percent", 90)])
def test_an_input_that_is_itself_a_percentage(row, units, mean):
    inputs = read(f"name,dist,mean,std,units / x,normal,{row}")
    y = uq.analyze(copying(units), uq.SDESDriver(inputs, "y", seed=0))["y"]
    assert (y.mean.value, y.std.value) == pytest.approx((mean, mean / 45))


class TestFarFromTheModel:
    def test_nanometres_for_nautical_miles(self):
        inputs = read("name,dist,mean,std,units / x,normal,500,10,nm")
        with pytest.warns(uq.UQWarning, match="'x' is about 500 nm in the table.*100 times"):
            study(copying("NM", 480.0), inputs)

    @pytest.mark.parametrize(
        ("row", "value"),
        [("500,10", 1.0), ("500,10", 0.0), ("500,10", 6.0), ("0,0.5", 1e-4), ("0,0.5", 3.0)],
    )
    def test_no_warning_for_a_default_or_a_value_within_reach(self, row, value):
        assert not study(
            copying(None, value), read(f"name,dist,mean,std / x,normal,{row}")
        ).warnings


def test_a_surrogate_takes_data_frames_and_its_own_csv():
    pandas = pytest.importorskip("pandas")
    prob = problem(om.ExecComp("y = a + 2 * b", units="m"))
    result = study(prob, {"a": uq.Uniform(0, 1), "b": uq.Uniform(0, 1)})
    result.to_csv("runs.csv")
    runs = pandas.read_csv("runs.csv")
    x, y = runs.iloc[:, :2], runs.iloc[:, 2:]
    with warnings.catch_warnings(action="ignore"):
        hdmr = uq.HDMR.fit(result.inputs, x, y)
    assert hdmr.outputs == {"y": "m"}
    np.testing.assert_allclose(hdmr.predict(x)["y"], result.y["y"], atol=1e-6)
    with pytest.raises(ValueError, match="'a' is in 'ft'"):
        hdmr.predict(x.rename(columns={"a (m)": "a (ft)"}))
