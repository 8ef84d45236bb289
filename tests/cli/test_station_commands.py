import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import treefield as tf
from treefield.cli import main
from treefield.io import open_raster, read_table
from treefield.kriging import Grid

MODEL, GIVEN = tf.Exponential(1, 30), ["--covariance", "Exponential(1, 30)", "--noise", "0.1"]
POINTS = np.random.default_rng(0).random((30, 2)).round(4) * 100
VALUES = (5 + np.sin(POINTS / 20).sum(axis=1)).round(3)
SITES = np.array([[10.5, 20], [50, 50], [90, 5], [70, 95]])
ROWS = [f"{x},{y},{value}" for (x, y), value in zip(POINTS, VALUES, strict=True)]
CLEAN = "\n".join(["x,y,zinc", *ROWS, ""])


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "stations.csv").write_text(CLEAN)
    sites = [f"={k}+1,{x},{y},{k}" for k, (x, y) in enumerate(SITES)]
    (tmp_path / "sites.csv").write_text("\n".join(["name,X,Y,mean", *sites, "lost,,,1"]))
    return tmp_path


def krige(*words):
    return main(["krige", "stations.csv", *words, "--column", "zinc"])


@pytest.mark.parametrize("ending", ["tif", "nc"])
def test_krige_onto_a_raster(ending, folder, capsys):
    grid = ["--cell", "10", "--bounds", "0", "0", "100", "80", "--crs", "EPSG:28992"]
    assert krige(f"map.{ending}", "--std", f"std.{ending}", *grid, *GIVEN) == 0
    assert "leave-one-out" in capsys.readouterr().out
    assert krige(f"again.{ending}", "--like", f"map.{ending}", *GIVEN) == 0
    for name, field in (("map", "mean"), ("again", "mean"), ("std", "std")):
        with open_raster(f"{name}.{ending}") as raster:
            assert_allclose([raster.grid.x[0], raster.grid.y.max(), *raster.shape], [5, 75, 8, 10])
            assert "28992" in raster.grid.crs
            expected = tf.krige(POINTS, VALUES, Grid(raster.grid.x, raster.grid.y), MODEL, 0.1)
            assert_allclose(raster.read(0, slice(0, 8), slice(0, 10)), getattr(expected, field))


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.encode(),
        CLEAN.encode("utf-8-sig"),
        CLEAN.replace(",", "\t").encode("utf-16"),
        ("Relevé\r\n\r\n" + CLEAN.replace(",", ";").replace(".", ",").replace("\n", "\r\n")).encode("cp1252"),
        (CLEAN.replace("x,y,zinc", " X , Y , Zinc") + "\n1,2,NA\n,3,4\n").encode(),
    ],
    ids=["clean", "bom", "utf16", "continental", "missing"],
)
def test_krige_onto_points_from_any_table(content, folder, capsys):
    (folder / "stations.csv").write_bytes(content)
    assert krige("out.csv", "--at", "sites.csv", "--log", *GIVEN) == 0
    assert f"30 used, {2 * (b'NA' in content)} dropped" in capsys.readouterr().out
    table, expected = read_table("out.csv"), tf.krige(POINTS, np.log(VALUES), SITES, MODEL, 0.1)
    assert_allclose(table.numbers("mean_new"), [*expected.mean, np.nan])
    assert_allclose(table.numbers("std"), [*expected.std, np.nan])
    assert table.text("name")[0] == "'=0+1"


def test_krige_across_the_date_line_with_a_fitted_model(folder, capsys):
    points = POINTS / 10 + [175, 0]
    rows = [f"{(x + 180) % 360 - 180},{y},{value}" for (x, y), value in zip(points, VALUES, strict=True)]
    (folder / "stations.csv").write_text("\n".join(["Lon,Lat,zinc", *rows]))
    assert krige("-", "--cell", "2", "--plot", "map.png") == 0
    table = np.loadtxt(capsys.readouterr().out.splitlines()[1:], delimiter=",")
    assert len(table) == 25
    assert -180 < table[:, 0].min() < 0 < table[:, 0].max() < 180
    assert_allclose(table[:, 2], tf.krige(points, VALUES, table[:, :2], geographic=True).mean, atol=1e-3)
    assert (folder / "map.png").stat().st_size > 5000


def test_krige_states_the_resolution_of_the_tree(capsys):
    assert krige("map.npy", "--cell", "4", "--method", "tree", "--resolution", "2", *GIVEN) == 0
    assert "tree estimator, on a grid of resolution 2 by 2" in capsys.readouterr().out


def test_design_adds_and_drops(folder):
    common = ["design", "stations.csv", "out.csv", "--candidates", "sites.csv", *GIVEN]
    assert main([*common, "--add", "2", "--weights", "mean", "--plot", "gain.png"]) == 0
    table, expected = (
        read_table("out.csv"),
        tf.design.add_stations(POINTS, SITES, MODEL, 2, 0.1, weights=range(4)),
    )
    assert table.text("name") == [f"'={k}+1" for k in expected.indices]
    assert_allclose(table.numbers("mean_variance"), expected.error)
    assert (folder / "gain.png").exists()

    assert main([*common, "--drop", "3"]) == 0
    dropped = tf.design.drop_stations(POINTS, SITES, MODEL, 3, 0.1).indices
    assert_array_equal(read_table("out.csv").numbers("zinc"), VALUES[dropped])


def test_design_fits_a_model_and_makes_a_grid(capsys):
    assert main(["design", "stations.csv", "-n", "3", "--column", "zinc", "--cell", "8"]) == 0
    table = np.loadtxt(capsys.readouterr().out.splitlines()[1:], delimiter=",")
    assert table.shape == (3, 5)
    assert (np.diff(table[:, 3]) < 0).all()


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("krige stations.csv out.tif", "--column"),
        ("krige stations.csv out.tif --column lead", "zinc"),
        ("krige stations.csv out.tif --column zinc --x east", "no column"),
        ("krige stations.csv out.tif --column zinc --at sites.csv", ".csv"),
        ("krige stations.csv out.tif --column zinc --cell 1e-9", "larger --cell"),
        ("krige stations.csv out.tif --column zinc --bounds 5 0 1 nan", "empty"),
        ("krige stations.csv out.tif --column zinc --cell 9 --crs nowhere", "nowhere"),
        ("krige sites.csv out.csv --column mean --log", "logarithm"),
        ("krige stations.csv stations.csv --column zinc", "stations.csv"),
        ("design stations.csv out.csv --add 1", "--covariance"),
        ("design stations.csv out.csv --add 9 --column zinc --candidates sites.csv", "only 4"),
        ("design stations.csv out.csv --column zinc", "--add"),
    ],
)
def test_refusals_touch_nothing(words, message, folder, capsys):
    assert main(words.split()) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
    assert sorted(path.name for path in folder.iterdir()) == ["sites.csv", "stations.csv"]
    assert (folder / "stations.csv").read_text() == CLEAN


def test_copied_columns_lose_their_decimal_commas(folder):
    (folder / "sites.csv").write_text("x;y;depth;code;note\n10,5;20;1,250;007;a, b\n50;50;-2,5;008;c\n")
    assert krige("out.csv", "--at", "sites.csv", *GIVEN) == 0
    table = read_table("out.csv")
    assert [table.text(name) for name in ("depth", "code", "note")] == [
        ["1.25", "-2.5"],
        ["007", "008"],
        ["a, b", "c"],
    ]
