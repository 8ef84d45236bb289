"""The sweeps in single precision, against the same sweeps in double, which other tests hold to dense kriging."""

import pickle
from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import treefield as tf
from tests import seeds
from tests.image.dense import cloudy, rms, solved_in_blocks, solver_of
from treefield.image._engine import _single, job_for

MODEL, NOISE, SHAPE = tf.Exponential(9.0, (60.0, 25.0), angle=25), 0.05, (140, 150)
BOTH = pytest.mark.parametrize("gaps_only", [False, True], ids=["everywhere", "gaps"])


@pytest.fixture(autouse=True)
def any_size(monkeypatch):
    monkeypatch.setattr(_single, "LEAST_PIXELS", 0)


@cache
def field(model=MODEL, noise=NOISE):
    image = tf.simulate(model, SHAPE, rng=seeds.seed())[0]
    image += np.sqrt(noise) * seeds.rng(1).standard_normal(SHAPE)
    return np.where(np.isnan(cloudy(SHAPE, seeds.seed())), np.nan, image)


def both_precisions(image, model=MODEL, noise=NOISE, **arguments):
    found = solver_of(image, model, noise, **arguments).solve(image)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(_single, "LEAST_PIXELS", np.inf)
        return found, solver_of(image, model, noise, **arguments).solve(image)


def assert_near(found, expected, share):
    """They differ, but by no more than this share of the std."""
    at = expected.std > 0
    assert 0 < rms((found.mean - expected.mean)[at] / expected.std[at]) < share
    assert 0 < np.abs(found.std[at] / expected.std[at] - 1).max() < 3 * share
    assert_array_equal(found.std[~at], 0)


@BOTH
def test_rounding_is_far_below_the_error(gaps_only, isa, threads):
    found, expected = both_precisions(field() + 300, gaps_only=gaps_only, threads=threads)
    assert_near(found, expected, 1e-3)
    assert_allclose(found.log_likelihood, expected.log_likelihood, rtol=1e-9)
    assert_allclose(found.coefficients, expected.coefficients, rtol=0, atol=3e-3)  # of a standard error of 1


@BOTH
@pytest.mark.parametrize(("unit", "mean", "known"), [(1e-30, 0, False), (1e30, 1e6, False), (1, -1e6, True)])
def test_units_and_means_cost_no_digits(gaps_only, unit, mean, known):
    model = tf.Exponential(9.0 * unit**2, 40.0)
    options = {"gaps_only": gaps_only, "mean": mean * unit if known else None}
    assert_near(*both_precisions((field() + mean) * unit, model, NOISE * unit**2, **options), 1e-3)


@BOTH
def test_the_smoothest_field_that_is_let_in_keeps_two_digits(gaps_only):
    model, noise = tf.Matern(1.0, 40.0, 2.5), 1.2e-2
    assert_near(*both_precisions(field(model, noise), model, noise, gaps_only=gaps_only), 1e-2)


@BOTH
def test_an_outlier_costs_its_neighbours_no_digits(gaps_only):
    image = field().copy()
    image[3, 3] = -1e6
    assert_near(*both_precisions(image, gaps_only=gaps_only, mean=0.0), 1e-3)


@pytest.mark.parametrize(
    ("length", "gaps_only", "rounded"), [(40, True, True), (900, True, False), (40, False, False)]
)
def test_the_first_tree_is_rounded_only_if_nothing_hangs_on_it(length, gaps_only, rounded):
    image = np.tile(field(), (3, 3))
    own = solver_of(image, tf.Exponential(9.0, length), NOISE, gaps_only=gaps_only)
    first, second = own._own_job.up(own.block, own.pixels(image)).records
    assert [
        np.array_equal(last := grid[1, 1, -64:], last.astype(np.float32)) for grid in (first, second)
    ] == [
        rounded,
        True,
    ]


def test_a_tree_whose_trend_is_lost_to_rounding_takes_the_first_one_s():
    first, near, negative = (np.array([[9.0, 1.0], [1.0, each]]) for each in (2.0, 2.1, -0.5))
    assert_array_equal(_single.sound_forms([first, near, negative]), [first, near, first])


UNSAFE = {
    "smooth": lambda: (field(), {"model": tf.Matern(9.0, 40.0, 2.5)}),
    "no noise": lambda: (field(), {"noise": 1e-7}),
    "a map of noise": lambda: (field(), {"noise": np.full(SHAPE, NOISE)}),
    "a slope": lambda: (field(), {"trend": 1}),
    "a map of the mean": lambda: (field(), {"mean": np.zeros(SHAPE)}),
    "a wrong mean": lambda: (field(), {"mean": -1e4}),
    "exact": lambda: (field()[:30, :30], {"accuracy": "exact"}),
}


@pytest.mark.parametrize("name", UNSAFE)
def test_double_precision_is_kept_where_single_is_unsafe(name):
    image, arguments = UNSAFE[name]()
    found, expected = both_precisions(image, **arguments)
    assert_allclose(found[:2], expected[:2], rtol=0, atol=1e-9)


@BOTH
@pytest.mark.parametrize("outlier", [0, 200])
def test_blocks_and_threads_round_alike(gaps_only, outlier):
    image = field() + 1e4
    image[-1, -1] = 1e4 + outlier  # which only the last block sees
    own = solver_of(image, MODEL, NOISE, gaps_only=gaps_only, threads=2)
    job = pickle.loads(pickle.dumps(job_for(own.options, 128)))
    assert_array_equal(solved_in_blocks(job, image, NOISE), own.solve(image)[:2])


def test_a_float32_image_gives_what_its_values_give_as_float64(isa):
    image = field().astype(np.float32)
    found, expected = (tf.estimate(each, MODEL, NOISE) for each in (image, image.astype(float)))
    assert found.mean.dtype == np.float64
    assert_array_equal([found.mean, found.std], [expected.mean, expected.std])
