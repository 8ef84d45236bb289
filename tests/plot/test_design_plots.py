import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import treefield as tf
from treefield import design, plot
from treefield.kriging import Grid

MODEL, POINTS = tf.Exponential(1, 0.3), np.random.default_rng(0).random((6, 2))
GRID = Grid(np.linspace(0, 1, 9), np.linspace(0, 1, 7))


@pytest.fixture
def ax():
    return plot.new_figure().subplots()


def test_leaves_are_marked_in_their_places(ax):
    plot.leaf_set(design.wig_tree(3, 0.8), [0, 5], ax=ax)
    assert_array_equal(ax.collections[-1].get_offsets(), [[0, -3], [5, -3]])
    plot.leaf_set(design.InnovationsTree([2, 2, -1, 0, 0], 1, 1), [1, 4], ax=ax)
    assert_array_equal(ax.collections[-1].get_offsets(), [[2, -1], [1, -2]])


def test_a_design_is_drawn_with_its_gain_and_its_errors(ax):
    result = design.add_stations(POINTS, GRID, MODEL, 3)
    plot.gain_map(result, POINTS, ax=ax)
    assert_allclose(ax.collections[0].get_array().ravel(), result.gain)
    assert_allclose(ax.collections[-1].get_offsets(), result.points)
    plot.error_curve(result, label="new", ax=ax)
    assert_allclose(ax.lines[0].get_ydata(), [result.initial_error, *result.error])


def test_pixels_are_drawn_by_column_and_row(ax):
    image = np.where(np.indices((9, 14))[1] < 5, 1.0, np.nan)
    result = design.add_pixels(tf.estimate(image, tf.Exponential(1, 4), 0.1), 2)
    plot.gain_map(result, ax=ax)
    assert_array_equal(ax.collections[-1].get_offsets(), np.transpose(result.pixels[::-1]))


def test_a_kriged_map_shows_the_error(ax):
    result = tf.krige(POINTS, np.arange(6), GRID, MODEL, 0)
    plot.kriged_map(result, GRID, POINTS, std=True, ax=ax)
    assert_allclose(ax.collections[0].get_array(), result.std)
    with pytest.raises(ValueError, match="6 targets"):
        plot.kriged_map(result, POINTS, ax=ax)
    with pytest.raises(TypeError, match="add_stations"):
        plot.gain_map(result, ax=ax)
