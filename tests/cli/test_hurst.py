import json

import numpy as np
import pytest
from numpy.testing import assert_allclose

from treefield import series
from treefield.cli import main
from treefield.io import read_table

DATES = np.datetime64("2021-01-01") + np.arange(120)
VALUES = np.round(50 + series.simulate(120, 0.6), 4)
VALUES[[7, 60]] = np.nan
ROWS = [(str(day), "" if np.isnan(value) else str(value)) for day, value in zip(DATES, VALUES, strict=True)]
CLEAN = "day,water level\n" + "".join(f"{day},{value}\n" for day, value in ROWS)
OPTIONS = ["--column", "water level", "--time", "day"]


@pytest.fixture
def table(tmp_path):
    path = tmp_path / "levels.csv"
    path.write_text(CLEAN)
    return path


def report(capsys, *words):
    assert main(["hurst", *map(str, words), "--json"]) == 0
    return json.loads(capsys.readouterr().out)


def reordered(order):
    return "day,water level\n" + "".join(f"{order.format(*day.split('-'))},{value}\n" for day, value in ROWS)


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.encode(),
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        ("Pegel Köln, März\n\n" + CLEAN).encode("cp1252"),
        CLEAN.replace(",", ";").replace(".", ",").encode(),
        CLEAN.replace(",", "\t").encode(),
        CLEAN.replace("\n", "\r\n\r\n").encode(),
        CLEAN.replace("day,water level", " Day , Water Level ").encode(),
        CLEAN.replace(",\n", ",NA\n").encode(),
        reordered("{2}/{1}/{0}").encode(),
        reordered("{1}/{2}/{0}").encode(),
        ("day,water level\n" + "".join(f"{day},{value}\n" for day, value in ROWS[::-1])).encode(),
    ],
    ids=range(12),
)
def test_every_form_of_the_table_gives_the_librarys_answer(table, capsys, content):
    table.write_bytes(content)
    found, expected = report(capsys, table, *OPTIONS), series.fit(VALUES)
    assert_allclose(
        [found["hurst"], found["hurst_std"], found["n"]], [expected.hurst, expected.hurst_std, 118]
    )


def test_a_forecast_is_printed_written_and_drawn(table, tmp_path, capsys):
    output, picture = tmp_path / "out.csv", tmp_path / "out.png"
    found = report(capsys, table, *OPTIONS, "--log", "--forecast", 3, "--output", output, "--plot", picture)
    expected = series.posterior(np.log(VALUES)).predict(ahead=3)
    assert (
        found["forecast"]["time"]
        == read_table(output).text("time")
        == ["2021-05-01", "2021-05-02", "2021-05-03"]
    )
    assert_allclose(found["forecast"]["mean"], expected.mean)
    assert_allclose(read_table(output).numbers("upper"), expected.interval()[1])
    assert picture.read_bytes().startswith(b"\x89PNG")
    assert main(["hurst", str(table), *OPTIONS, "--forecast", "1"]) == 0
    text = capsys.readouterr().out
    assert f"{series.fit(VALUES).hurst:.4f}" in text and "2021-05-01" in text


def test_mbm_reports_its_curve(table, tmp_path, capsys):
    found = report(capsys, table, *OPTIONS, "--process", "mbm", "--parents", 2, "--plot", tmp_path / "h.svg")
    assert_allclose(found["hurst"], np.mean(found["curve"]["hurst"]), atol=0.02)
    assert found["curve"]["time"][0] == "2021-01-01"


def test_the_wrong_process_gives_one_warning(table, capsys):
    assert main(["hurst", str(table), *OPTIONS, "--process", "fgn", "--forecast", "1"]) == 0
    (line,) = capsys.readouterr().err.splitlines()
    assert "bound" in line and "fbm" in line


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (CLEAN, [], "water level"),
        (CLEAN, ["--column", "depth"], "water level"),
        (CLEAN + "2021-01-01,3\n", OPTIONS, "repeated"),
        ("day,water level\n" + "".join(f"{i},4\n" for i in range(30)), OPTIONS, "constant"),
        ("day,water level\n1,4\n2,5\n", OPTIONS, "too few"),
        ("day,water level\n" + "".join(f"{i}/02/2021,{i % 5}\n" for i in range(1, 12)), OPTIONS, "day-first"),
        (CLEAN + "2022-01-01,-3\n", [*OPTIONS, "--log"], "positive"),
    ],
    ids=range(7),
)
def test_a_refusal_is_one_line_and_leaves_no_file(table, tmp_path, capsys, content, options, message):
    table.write_text(content)
    assert main(["hurst", str(table), *options, "--plot", str(tmp_path / "out.png")]) == 2
    out, err = capsys.readouterr()
    assert out == "" and len(err.splitlines()) == 1 and message in err
    assert list(tmp_path.iterdir()) == [table]
