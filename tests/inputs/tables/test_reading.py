"""Input tables as people save them."""

import csv
import io
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

import openmdao_uq as uq

CLEAN = """\
name,distribution,mean,std,lower,mode,upper,units,relative
rho,normal,0.38,0.01,,,,kg/m**3,
T,normal,15,2.125,10,,,degC,
CT,uniform,,,1.6e-4,,1.75e-4,,
W0,triangular,,,110000,120000,140000.5,kg,
E,lognormal,70e9,2e9,,,,,
R,uniform,,,0.95,,1.05,,factor
wing.twist[1],normal,-0.5,0.5,,,,deg,offset
"""
EXPECTED = {
    "rho": uq.Normal(0.38, 0.01, units="kg/m**3"),
    "T": uq.Normal(15, 2.125, lower=10, units="degC"),
    "CT": uq.Uniform(1.6e-4, 1.75e-4),
    "W0": uq.Triangular(110000, 120000, 140000.5, units="kg"),
    "E": uq.LogNormal(70e9, 2e9),
    "R": uq.Factor(uq.Uniform(0.95, 1.05)),
    "wing.twist[1]": uq.Offset(uq.Normal(-0.5, 0.5, units="deg")),
}
ROWS = list(csv.reader(io.StringIO(CLEAN)))
HEADER = "name,distribution,mean,std,lower,upper,relative\n"


def read(content, name="inputs.csv", encoding="utf-8"):
    Path(name).write_bytes(content if isinstance(content, bytes) else content.encode(encoding))
    return uq.read_inputs(name)


def facts(inputs):
    return [(name, type(d), d.mean, d.std, d.units) for name, d in inputs.items()]


def joined(rows, delimiter=","):
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter).writerows(rows)
    return text.getvalue()


def with_decimal_commas(rows):
    return [[cell.replace(".", ",") if i > 1 else cell for i, cell in enumerate(r)] for r in rows]


def workbook(rows, **others):
    book = openpyxl.Workbook()
    for title, table in (*others.items(), ("inputs", rows)):
        sheet = book.create_sheet(title)
        for row in table:
            sheet.append(row)
    content = io.BytesIO()
    book.save(content)
    return content.getvalue()


VARIANTS = {
    "clean": CLEAN,
    "windows": CLEAN.replace("\n", "\r\n"),
    "old mac": CLEAN.replace("\n", "\r"),
    "tabs": joined(ROWS, "\t"),
    "semicolons": "sep=;\n" + joined(with_decimal_commas(ROWS), ";"),
    "quoted commas": joined(with_decimal_commas(ROWS)),
    "reordered": joined([row[::-1] for row in ROWS]),
    "spaces": CLEAN.replace(",", " ,\u00a0 "),
    "title and blanks": "Inputs, by name\n,,,\n\n" + CLEAN.replace("\nE,", "\n\n,,,\nEngine\nE,"),
    "comments": "# draft\n" + CLEAN + "#x,normal,0,1\n",
    "other columns": joined(
        [[str(i), *row, "model" if i == 0 else 'a, "b"'] for i, row in enumerate(ROWS)]
    ),
    "trailing commas": CLEAN.replace("\n", ",\n").replace(",\n", "\n", 1),
    "synonyms": CLEAN.replace("lower", "Min")
    .replace("upper", "MAX")
    .replace("std", "Std. Dev.")
    .replace(",normal", ",Gaussian")
    .replace("lognormal", "Log-Normal")
    .replace("factor", "Factor"),
    "symbols": CLEAN.replace("degC", "°C").replace("**3", "³").replace(",,", ",-,"),
    "typography": CLEAN.replace("-0.5", "–0.5")
    .replace("140000.5", '"140,000.5"')
    .replace("0.95", "95 %"),
    "a mean that agrees": CLEAN.replace("uniform,,,0.95", "uniform,1,,0.95"),
}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("variant", VARIANTS)
def test_every_way_of_saving_gives_the_same_inputs(variant, encoding):
    assert facts(read(VARIANTS[variant], encoding=encoding)) == facts(EXPECTED)


def test_xlsx():
    def typed(cell):
        try:
            return float(cell)
        except ValueError:
            return cell or None

    rows = [["Title"], [], *([None, *map(typed, row)] for row in ROWS)]
    assert facts(read(workbook(rows, notes=[["name"]]), "a.xlsx")) == facts(EXPECTED)
    with pytest.raises(ValueError, match="sheets 'old', 'inputs'"):
        read(workbook(rows, old=ROWS[:2]), "a.xlsx")
    assert list(uq.read_inputs("a.xlsx", sheet="old")) == ["rho"]


def test_an_uncalculated_formula_is_not_a_blank():
    with pytest.raises(ValueError, match=r"row 2.*'lower'.*'=C2-1' is not a number"):
        read(workbook([ROWS[0], ["x", "normal", 1, 1, "=C2-1"]]), "a.xlsx")


@pytest.mark.parametrize(
    "start", ["[wing.h]", '["wing.h"]', "[inputs.wing.h]", '[[inputs]]\nname = "wing.h"']
)
def test_toml(start):
    text = f'title = "A"\n{start}\ndistribution = "Uniform"\nmin = [0, 1]\nupper = 3\nnote = "b"'
    np.testing.assert_array_equal(read(text, "a.toml")["wing.h"].mean, [1.5, 2])


@given(st.floats(-1e12, 1e12), st.sampled_from(["{!r}", "{:.17e}", "{:+.17E}"]))
def test_any_float_survives(tmp_path_factory, mean, form):
    path = str(tmp_path_factory.getbasetemp() / "float.csv")
    for delimiter, mark in (",.", ";,", "\t."):
        row = ["x", "normal", form.format(mean).replace(".", mark), f"0{mark}5"]
        assert read(joined([ROWS[0], row], delimiter), path)["x"].mean == mean


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (HEADER + 'x,normal,"1,234",1', r"row 2 \('x'\), column 'mean': '1,234' is ambiguous"),
        (HEADER + 'x,normal,"1,234",0.5', "ambiguous"),
        (HEADER.replace(",", ";") + "x;normal;1,234;1", "ambiguous"),
        (HEADER.replace(",", ";") + "x;normal;1.234;0,5", "'1.234' is ambiguous"),
        (HEADER + "x,normal,1,234,5,,,", "row 2.*'mean'.*'1,234' is ambiguous"),
        ("name,distribution,mean,std\nx,normal,1,234,5", "row 2.*'mean'.*ambiguous"),
        (HEADER + "\nx,normal,0,5%", "row 3.*'std'.*percentage"),
        (HEADER + "x,normal,1 or so,1", "row 2.*'mean'.*not a number"),
        (HEADER + "x,normal,nan,1", "row 2.*'mean'.*not a number"),
        (HEADER + "x,normal,1e999,1", "row 2.*'mean'.*finite"),
        (HEADER + "x,normal,1,-1", "row 2.*'std'.*positive"),
        (HEADER + "x,normal,1,", "row 2.*'std'.*empty"),
        (HEADER + "x,uniform,,,5,4", "row 2.*'lower'.*less than upper"),
        (HEADER + "x,uniform,9,,1,2", "row 2.*'mean'.*does not follow"),
        (HEADER + "x,lognormal,1,1,,9", "row 2.*'upper'.*does not follow"),
        (HEADER + "x,nromal,1,1", "row 2.*'distribution'.*Did you mean 'normal'"),
        (HEADER + "x,,1,1", "row 2.*'distribution'.*empty"),
        (HEADER + ",normal,1,1", "row 2, column 'name'.*empty"),
        (HEADER + "x,normal,1,1,,,yes", "row 2.*'relative'"),
        (HEADER + "x,normal,1,1\nx,normal,2,1", "row 3.*'name'.*row 2"),
        (HEADER + 'x,normal,1,1,,,"\ny,normal,1,1', "row 2.*never closed"),
        (HEADER.replace("lower", "lowr") + "x,normal,1,1", "'lowr'.*misspelling of 'lower'"),
        (HEADER.replace("std", "sdt") + "x,normal,1,1", "'sdt'.*misspelling of 'std'"),
        (HEADER.replace("upper", "upper (95%)") + "x,normal,1,1", "neither units nor per cent"),
        (HEADER.replace("upper", "min") + "x,normal,1,1", "'lower' and 'min' both"),
        ("name,mean,std\nx,1,1", "no column 'distribution'"),
        (HEADER, "no input has a distribution"),
        ("", "no row is a header"),
        (b"\x89PNG\x00\x01\x81\x8d", "not a text file"),
        (b"PK\x03\x04 and no more", "not a valid xlsx"),
        pytest.param(b"," * 5_000_001, "limit of 5 MB", id="too large"),
    ],
)
def test_what_is_wrong_or_ambiguous_is_located(text, message):
    with pytest.raises(ValueError, match=f"inputs.csv: .*{message}"):
        read(text)


def test_a_row_without_a_distribution_stays_fixed():
    with pytest.warns(uq.UQWarning, match="'y' has no distribution"):
        assert list(read(HEADER + "x,normal,1,1\ny,,3")) == ["x"]


def test_a_comment_that_lists_the_columns_is_not_the_header():
    comment = "# Columns: name, distribution, mean, std, lower, upper\n"
    assert read(f"{comment}name,distribution,mean,std\nx,normal,1,2")["x"].std == 2


def test_units_in_brackets():
    inputs = read("name,distribution,mean,std,units\nx,normal,1,2,[kg]\ny,normal,1,2,[-]")
    assert [d.units for d in inputs.values()] == ["kg", None]


@pytest.mark.parametrize("relative", ["factor", "offset"])
def test_a_relative_input_that_repeats_the_models_value_is_doubted(relative):
    with pytest.warns(uq.UQWarning, match="'W' is relative"):
        read(f"{HEADER}W,normal,1200,0.05,,,{relative}")


def test_a_triangular_input_may_keep_its_mode_as_the_mean():
    inputs = read("name,distribution,mean,lower,mode,upper\nx,triangular,1,0,1,5")
    assert inputs["x"].mean == pytest.approx(2)


def test_toml_drops_nothing_in_silence():
    sound = '[x]\ndistribution = "normal"\nmean = 1\nstd = 2\n'
    with pytest.raises(ValueError, match=r"\[y\].*'distrbution'"):
        read(f'{sound}[y]\ndistrbution = "normal"\nmean = 1', "inputs.toml")
    with pytest.raises(ValueError, match="key correlation: 'y' is not an input"):
        read(f'{sound}[correlation]\n"x,y" = 0.5', "inputs.toml")
