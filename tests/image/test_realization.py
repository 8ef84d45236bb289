"""The core's steps of a realization, against SciPy on whole matrices of pixels."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg

import treefield as tf
from tests.image.dense import tree_covariance
from treefield import _core
from treefield.image._engine._forest import Forest, ForestRecipe
from treefield.image._engine._realization import _quarter, forget_realizations, pixel_kernel

MODEL, NOISE = tf.Matern(1.0, (14.0, 6.0), 0.8, angle=25), 0.01


def leaves_interface(rank, model=MODEL):
    quarter = _quarter(pixel_kernel(model, (1.0, 1.0)), 4)
    return _core.realize.next_interface(quarter.near, *quarter.turn, rank, NOISE)


@pytest.mark.parametrize("rank", [1, 7, 16, 64])
def test_an_interface_is_as_correlated_with_its_ring_as_any(rank, isa):
    quarter, within = np.indices((2, 2, 4, 4)).reshape(2, 2, -1)
    leaf = (4.0 * quarter + within).T
    around = np.indices((16, 16)).reshape(2, -1).T - 4.0
    ring = around[((around < 0) | (around > 7)).any(axis=1)]
    own, cross = MODEL.matrix(leaf), MODEL.matrix(leaf, ring)
    explained = cross @ np.linalg.solve(MODEL.matrix(ring) + NOISE * np.eye(len(ring)), cross.T)
    total = own + NOISE / 10 * np.eye(64)

    basis, _, table, siblings = leaves_interface(rank)
    found = linalg.eigvalsh(basis @ explained @ basis.T, basis @ total @ basis.T)
    assert_allclose(found, linalg.eigvalsh(explained, total)[-rank:], atol=1e-3)
    assert_allclose(basis @ basis.T, np.eye(rank), atol=1e-12)
    for offset in np.ndindex(3, 3):
        between = MODEL.matrix(leaf, leaf + 8 * (np.array(offset) - 1))
        assert_allclose(table[2:5, 2:5][offset], basis @ between @ basis.T, atol=1e-10)
    assert_allclose(siblings[:rank, 3 * rank :], table[4, 4], atol=0)


def test_pixels_without_any_correlation_still_get_an_interface(isa):
    basis, _, _, siblings = leaves_interface(9, tf.Exponential(1.0, 1e-3))
    assert_allclose(basis @ basis.T, np.eye(9), atol=1e-12)
    assert_allclose(siblings, np.eye(36), atol=1e-12)


def test_a_table_that_is_not_finite_is_refused():
    quarter = _quarter(pixel_kernel(MODEL, (1.0, 1.0)), 4)
    quarter.near[3, 5] = np.nan
    with pytest.raises(ValueError, match="not finite"):
        _core.realize.next_interface(quarter.near, *quarter.turn, 8, NOISE)


def test_the_forms_add_up_to_the_tree_s_precision(isa):
    forget_realizations()
    forest = Forest((32, 32), MODEL, NOISE, (1.0, 1.0), "fast", ForestRecipe((7, 13), (0,)))
    precision = forest.precision()
    pixels = np.eye(1024).reshape(1024, 4, 8, 4, 8).swapaxes(2, 3)
    variables, total = pixels.reshape(1024, 4, 4, 64), 0
    for form, summary in precision.forms:
        total += (variables @ form).reshape(1024, -1) @ variables.reshape(1024, -1).T
        if side := variables.shape[1] // 2:
            children = (variables @ summary).reshape(1024, side, 2, side, 2, -1).swapaxes(2, 3)
            variables = children.reshape(1024, side, side, -1)
    expected = np.linalg.inv(tree_covariance(forest) + NOISE * np.eye(1024))
    assert_allclose(total, expected, atol=1e-8)
    assert_allclose(precision.on_constant(), expected.sum() / 16, rtol=1e-6)
    assert_allclose(precision.least_pivots[0], forest.tree.least_pivot(0), rtol=1e-9)
