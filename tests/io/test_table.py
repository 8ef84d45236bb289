import csv

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from treefield.io import read_table, write_table

CLEAN = "site,x,depth m\nZoë,1.5,10\nB,-2.25,\nC,1300.5,30\n"
SEMICOLONS = CLEAN.replace(",", ";").replace(".", ",")


@pytest.fixture(scope="module")
def load(tmp_path_factory):
    path = tmp_path_factory.mktemp("tables") / "table.csv"

    def load(content, **options):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(path, **options)

    return load


FORMS = {
    "clean": CLEAN,
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-be"),
    "windows-1252": CLEAN.encode("cp1252"),
    "semicolons": SEMICOLONS,
    "thousands points": SEMICOLONS.replace("1300", "1.300"),
    "thousands commas": CLEAN.replace("1300.5", '"1,300.5"'),
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": CLEAN.replace("depth m", "depth_m").replace(",\n", ",NA\n").replace(",", "   "),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "title": "Survey of 2024, final\n\n" + CLEAN,
    "padded title": "Survey;;\nRows;3;\n;;\n" + SEMICOLONS,
    "declared separator": "sep=;\n" + SEMICOLONS,
    "comments": "# made by hand\n# " + CLEAN + "# end\n",
    "units": CLEAN.replace("m\n", "m\n,(km),(m)\n"),
    "empty rows": CLEAN.replace("\nB", "\n\n,,\n  \nB") + "\n\n",
    "names": CLEAN.replace("site,x,depth m", " SITE , X (km),Depth_M "),
    "na": CLEAN.replace(",\n", ",NA\n"),
    "trailing separator": CLEAN.replace("\n", ",\n"),
    "minus sign": CLEAN.replace("-", "\u2212"),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_reads_as_the_clean_file(load, form):
    table = load(FORMS[form])
    assert table.text("site") == ["Zoë", "B", "C"]
    assert_array_equal(table.numbers("x"), [1.5, -2.25, 1300.5])
    assert_array_equal(table.numbers("depth m"), [10, np.nan, 30])


@pytest.mark.parametrize(
    "text",
    [
        'my level\n1.5\n""\n2.5\n3\n',
        "my level\n1,5\nNA\n2,5\n3\n",
        "A title\n\nmy level\n1.5\nNA\n\n2.5\n3\n",
    ],
)
def test_one_column(load, text):
    assert_array_equal(load(text).numbers("my level"), [1.5, np.nan, 2.5, 3])


def test_columns_without_a_header_are_numbered(load):
    assert_array_equal(load("1,5\n2,6\n3,7\n").numbers("2"), [5, 6, 7])


def test_leading_missing_values_are_rows(load):
    assert_array_equal(load("a,b\nNA,NA\n1,\n2,3\n4,5\n").numbers("b"), [np.nan, np.nan, 3, 5])


@pytest.mark.parametrize(
    "cells",
    [
        ("2024-02-01", "2024-02-13 15:30"),
        ("01/02/2024", "13/02/2024 15:30"),
        ("2/1/2024", "2/13/2024 3:30 PM"),
        ("01.02.24", "13.02.24 15:30:00"),
        ("1 Feb 2024", "February 13 2024 15:30"),
        ("2024-02-01T00:00Z", "2024-02-13T21:00+05:30"),
    ],
)
def test_dates_are_settled_by_the_whole_column(load, cells):
    times = load("t,v\n{},1\nNA,2\n{},3\n".format(*cells)).times("t")
    assert_array_equal(times, np.array(["2024-02-01", "NaT", "2024-02-13T15:30"], "M8[us]"))


def test_options_settle_what_is_ambiguous(load):
    text = 't,v\n01/02/2024,"1,234"\n03/04/2024,"5,678"\n'
    with pytest.raises(ValueError, match=r"line 2.*day-first or month-first"):
        load(text).times("t")
    with pytest.raises(ValueError, match=r"line 2.*--decimal"):
        load(text).numbers("v")
    assert load(text, dates="month-first").times("t")[0] == np.datetime64("2024-01-02")
    assert_array_equal(load(text, decimal=",").numbers("v"), [1.234, 5.678])
    assert_array_equal(load(text, decimal=".").numbers("v"), [1234, 5678])


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "empty"),
        ("a,b\n", "no rows"),
        ("a,c\n1,2\n", "no column 'b'; its columns are a, c"),
        ("a,b,b\n1,2,3\n", "2 columns"),
        ("a,b\n1,2\n3,x\n5,6\n", "line 3, column 'b': 'x'"),
        ("a,b\n1,x\n3,4\n5,6\n7,8\n", "line 2, column 'b': 'x'"),
        ("a,b\n1,2\n3,inf\n", "not a finite number"),
        ("a,b\n1,2\n3,1_0\n", "not a finite number"),
        ("a,b\n1,2\n3,4,5\n6,7\n8,9\n", "line 3 has 3 cells"),
        ("a,b\n1,2\n3,4\nTotal,6\n", "totals"),
        ('a,b,c\n1,2,x\n1,2,x\n3,4,"y\n5,6,z\n', "never closed"),
        (b"PK\x03\x04....", "workbook"),
    ],
)
def test_refusals_name_the_cause(load, content, cause):
    with pytest.raises(ValueError, match=cause):
        load(content).numbers("b")


def test_points_that_may_mark_thousands_bring_a_warning(load):
    with pytest.warns(UserWarning, match="thousands"):
        assert_array_equal(load("a;b\n1;1.157\n2;984\n").numbers("b"), [1.157, 984])


def test_formulas_stay_text(tmp_path):
    texts = ["=1+1", "@SUM(A1)", "-2+3", " =A1", "-2.5", "plain, text"]
    write_table(tmp_path / "t.csv", {"=name": texts, "v": np.arange(-6.0, 0)})
    with (tmp_path / "t.csv").open(newline="") as file:
        rows = list(csv.reader(file))
    assert [row[0] for row in rows] == [f"'{t}" for t in ["=name", *texts[:4]]] + texts[4:]
    assert rows[1][1] == "-6.0"


def test_dates_and_masks_round_trip(tmp_path):
    times = np.array(["2024-01-02", "NaT", "2024-01-03T04:05:06.5"], "M8[us]")
    write_table(tmp_path / "t.csv", {"t": times, "v": np.ma.array([1, 2, 3], mask=[1, 0, 0])})
    assert_array_equal(read_table(tmp_path / "t.csv").times("t"), times)
    assert_array_equal(read_table(tmp_path / "t.csv").numbers("v"), [np.nan, 2, 3])


@given(st.lists(st.floats(allow_infinity=False), min_size=1, max_size=8))
def test_written_numbers_read_back_exactly(tmp_path_factory, values):
    path = tmp_path_factory.getbasetemp() / "numbers.csv"
    write_table(path, {"row": np.arange(len(values)), "value": values})
    assert_array_equal(read_table(path).numbers("value"), values)


@given(st.binary(max_size=40) | st.text('ab10 ,;.\t\n"#-/:', max_size=60))
def test_any_file_is_read_or_refused(load, content):
    try:
        table = load(content)
        sizes = {len(table.times(name)) for name in table.names}
    except ValueError as error:
        message = str(error)
    else:
        assert sizes <= {len(table)}
        return
    assert "table.csv" in message
