"""The core's loops over the pixels of a stack, against dense formulas."""

import numpy as np
import pytest
from hypothesis import given, strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage, special, stats

from tests.seeds import rng
from treefield import _core
from treefield.gaps._finish import Images, Scaling, _Combine
from treefield.gaps._joint._guide import HALO, LOCAL_LEVELS, fill_quickly
from treefield.gaps._joint._mixture import CLASSES, Classes, Mixture
from treefield.gaps._joint._regression import STENCIL
from treefield.gaps._joint._sample import LAGS, pixel_pairs
from treefield.image import Pixels

pytestmark = pytest.mark.native


def random_mixture(layers, pixels, random):
    roots = random.standard_normal((CLASSES, layers, layers + 2))
    covariances = roots @ roots.swapaxes(1, 2) / layers + 0.2 * np.eye(layers)
    weights, means = random.dirichlet([5] * CLASSES), random.standard_normal((CLASSES, layers))
    values = 1.5 * random.standard_normal((layers, pixels)).astype("f4")
    values[np.repeat(random.random((layers, pixels // 2)) < 0.35, 2, axis=1)] = np.nan
    values[:, 0] = np.nan
    return (weights, means, covariances), values


def conditioned(weights, means, covariances, value, softness):
    """Given one pixel: each class's weight, its completed values, their covariance, and the squared distance."""
    seen, rows = ~np.isnan(value), []
    for weight, mean, covariance in zip(weights, means, covariances, strict=True):
        block, deviation = covariance[np.ix_(seen, seen)], (value - mean)[seen]
        gain = covariance[:, seen] @ np.linalg.inv(block)
        density = stats.multivariate_normal(cov=block).logpdf(deviation) if seen.any() else 0
        distance = deviation @ np.linalg.inv(block) @ deviation
        rows.append(
            (
                np.log(weight) + density,
                mean + gain @ deviation,
                covariance - gain @ covariance[seen],
                distance,
            )
        )
    logs, *rest = map(np.array, zip(*rows, strict=True))
    return special.softmax(logs / softness), *rest


@pytest.mark.parametrize("layers", [2, 7, 32])
def test_prediction_is_dense_conditioning(layers, isa, threads):
    parts, values = random_mixture(layers, 10, rng(layers))
    copies = 900  # enough for several tasks
    found = Mixture.of(*parts).predict(list(np.tile(values[1:, None], copies)), threads)
    for pixel, value in enumerate(values.T):
        value[0] = np.nan
        weights, means, covariances, distances = conditioned(*parts, value, 2)
        mean, variances = weights @ means, covariances[:, 0, 0]
        spread = (6 + distances) / (6 + np.isfinite(value).sum())
        for place in (pixel, pixel - 10):
            assert_allclose(found.images[:-1, 0, place], mean, atol=2e-3)
            assert_allclose(found.usual_variance[0, place], variances.mean(), rtol=1e-3)
            expected = weights @ (spread * variances + (means[:, 0] - mean[0]) ** 2)
            assert_allclose(found.variance[0, place], expected, rtol=3e-3)


@pytest.mark.parametrize("layers", [2, 7, 32])
def test_the_mean_of_one_class_is_dense_conditioning(layers, isa, threads):
    parts, values = random_mixture(layers, 10, rng(layers))
    one, values[0] = [part[:1] for part in parts], np.nan
    expected = [conditioned(*one, value, 1)[1][0, 0] for value in values.T]
    found = Mixture.of(*one).predict_mean(list(np.repeat(values[1:, None], 901, axis=2)), threads)
    assert_allclose(found[0], np.repeat(expected, 901), atol=2e-3)


@pytest.mark.parametrize("layers", [1, 3, 12])
def test_a_step_of_em_is_the_dense_one(layers, isa):
    parts, values = random_mixture(layers, 40, rng(layers))
    start = Classes(100 * parts[0], parts[1], 100 * parts[0][:, None, None] * parts[2])
    covariances = np.linalg.inv(np.moveaxis(start.mixture().precisions, -1, 0).astype(float))
    pixels = [conditioned(*parts[:2], covariances, value, 1)[:3] for value in values.T]
    weights, completed, left = map(np.array, zip(*pixels, strict=True))
    sizes = weights.sum(axis=0)
    means = np.einsum("pk,pki->ki", weights, completed) / sizes[:, None]
    squares = left + np.einsum("pki,pkj->pkij", completed - means, completed - means)
    found = start.improved(values, 1)
    assert_allclose(found.sizes, sizes, atol=3e-3)
    assert_allclose(sizes[:, None] * (found.means - means), 0, atol=1e-2)
    assert_allclose(found.scatters, np.einsum("pk,pkij->kij", weights, squares), rtol=2e-3, atol=2e-2)


@pytest.mark.parametrize("shape", [(1, 1), (1, 9), (6, 1), (13, 37)])
def test_stencils_are_shifted_sums(shape, isa, threads):
    images, weights = rng().standard_normal((3, *shape), "f4"), rng(1).standard_normal((3, 5), "f4")
    padded = np.pad(images, [(0, 0), (1, 1), (1, 1)], "edge")
    shifted = [np.roll(padded, (-down, -across), (1, 2))[:, 1:-1, 1:-1] for down, across in STENCIL]
    expected = np.einsum("ks,skij->ij", weights, shifted)
    assert_allclose(_core.stack.combine(images, weights, threads), expected, atol=1e-5)


@pytest.mark.parametrize("shape", [(1, 1), (1, 9), (6, 1), (13, 37)])
def test_squared_steps_leave_out_what_is_missing(shape, isa, threads):
    planes = rng().standard_normal((3, *shape), "f4")
    planes[rng(1).random(planes.shape) < 0.2] = np.nan
    steps = np.array([np.diff(planes, axis=axis, append=np.nan) for axis in (1, 2)])
    squares, counts = _core.stack.squared_steps(list(planes), threads)
    assert_allclose(squares, np.nansum(steps**2, axis=(0, 1)), rtol=1e-5)
    assert_array_equal(counts, np.isfinite(steps).sum(axis=(0, 1)))


@given(st.integers(1, 40), st.integers(1, 40), st.floats(0, 0.97), st.integers(0, 99))
def test_a_quick_fill_keeps_the_data_and_stays_in_their_range(isa, rows, columns, share, number):
    random = rng(number)
    image = random.uniform(3, 5, (rows, columns)).astype("f4")
    gaps = random.random(image.shape) < share
    gaps[0, 0] = False
    filled = fill_quickly(np.where(gaps, np.float32(np.nan), image))
    assert_array_equal(filled[~gaps], image[~gaps])
    assert image[~gaps].min() - 1e-2 <= filled.min() and filled.max() <= image[~gaps].max() + 1e-2


def test_a_quick_fill_is_close_to_a_membrane(isa):
    plane = np.add.outer(np.arange(50), 2 * np.arange(60)).astype("f4")
    image = plane.copy()
    image[15:30, 21:40] = np.nan
    assert np.abs(fill_quickly(image) - plane).max() < 0.06 * np.ptp(plane[15:30, 21:40])


def test_a_local_quick_fill_reaches_no_further_than_the_halo(isa):
    image = rng().standard_normal((4 * HALO, 3 * HALO), "f4")
    image[rng(1).random(image.shape) < 0.995] = np.nan
    whole, part = fill_quickly(image, LOCAL_LEVELS), fill_quickly(image[HALO:], LOCAL_LEVELS)
    assert_allclose(part[HALO:], whole[2 * HALO :], atol=1e-6)


def test_shapes_that_do_not_match_are_refused():
    parts, values = random_mixture(3, 4, rng())
    with pytest.raises(ValueError, match="does not match"):
        _core.stack.moments(list(values[:2]), *Mixture.of(*parts), 1)
    with pytest.raises(ValueError, match="differ in size"):
        _core.stack.moments([*values[:2], values[2, :1]], *Mixture.of(*parts), 1)
    with pytest.raises(ValueError, match="five weights"):
        _core.stack.combine(values[None], np.zeros(4, "f4"), 1)


def test_a_pixel_s_prediction_does_not_depend_on_its_place_in_a_batch(isa):
    parts, values = random_mixture(9, 6, rng())
    values = np.repeat(np.where(np.isnan(values), np.nan, 0).astype("f4"), 7, axis=1)  # runs of one pattern
    values += rng(1).standard_normal(values.shape, "f4")
    mixture = Mixture.of(*parts)
    whole = mixture.predict(list(values[1:, None]))
    for first in range(1, 9):
        part = mixture.predict(list(values[1:, None, first:]))
        assert_array_equal(part.images[:-1], whole.images[:-1, :, first:])
        assert_array_equal(part.variance, whole.variance[:, first:])


@pytest.mark.parametrize("shape", [(1, 1), (1, 9), (6, 1), (13, 37)])
def test_a_blur_is_scipy_s(shape, isa):
    images = rng().standard_normal((2, *shape), "f4")
    expected = ndimage.gaussian_filter(images, 1.5, mode="nearest", radius=4, axes=(1, 2))
    assert_allclose(_core.stack.blur(images, 1.5, 4), expected, atol=1e-6)


@given(st.integers(1, 14), st.integers(1, 14), st.floats(0, 1), st.integers(0, 99))
def test_pairs_are_the_usable_pixels_a_lag_apart(rows, columns, share, number):
    usable = rng(number).random((rows, columns)) < share
    places = np.argwhere(usable)
    apart = places - places[:, None]
    lagged = (apart.min(axis=2, initial=99) == 0) & np.isin(apart.max(axis=2, initial=0), LAGS)
    expected = set(map(tuple, np.flatnonzero(usable)[np.argwhere(lagged)].tolist()))
    every, few = (list(map(tuple, pixel_pairs(usable, most).T.tolist())) for most in (10**4, 20))
    assert sorted(every) == sorted(expected)
    assert len(few) <= 20 and set(few) <= expected


def test_thinned_pairs_cover_the_image_and_every_lag():
    first, second = pixel_pairs(np.ones((100, 100), bool), 1200)
    steps, counts = np.unique(second - first, return_counts=True)
    assert steps.tolist() == [*LAGS, *(100 * lag for lag in LAGS)]
    assert_allclose(counts, 195, rtol=0.2)
    assert_allclose(np.bincount(first // 2500), 290, rtol=0.1)


@pytest.mark.parametrize("shape", [(1, 1), (1, 9), (6, 1), (13, 37)])
def test_differences_are_those_of_the_shifted_images(shape):
    images, pairs = rng().standard_normal((3, *shape), "f4"), rng(1).integers(np.prod(shape), size=(2, 50))
    padded = np.pad(images[:2], [(0, 0), (1, 1), (1, 1)], "edge")
    shifted = [np.roll(padded, (-down, -across), (1, 2))[:, 1:-1, 1:-1] for down, across in STENCIL[1:]]
    flat = np.concatenate([images, *shifted]).reshape(11, -1)
    assert_array_equal(_core.stack.differences(images, 2, pairs), flat[:, pairs[0]] - flat[:, pairs[1]])
    with pytest.raises(ValueError, match="do not fit"):
        _core.stack.differences(images, 2, pairs + np.prod(shape))


@pytest.mark.parametrize("dtype", ["f4", "f8"])
@pytest.mark.parametrize("spread", [None, 0.0, 0.5])
@pytest.mark.parametrize("denoise", [False, True])
def test_a_block_is_finished_by_the_formulas(dtype, spread, denoise):
    random, shape = rng(), (9, 70)
    mean, std, noise, guide, growth, seen = random.uniform(0.5, 1.5, (6, *shape)).astype("f4")
    gaps, wanted = random.random((2, *shape)) < 0.7
    observed = np.where(gaps, np.nan, seen).astype(dtype)
    value, field, error, factor = mean, std, np.sqrt(std**2 + noise), 2 * np.where(gaps, growth, 1)
    if spread:
        value, field, error = -2 + 2 * (guide + spread * mean), spread * factor * std, spread * factor * error
    elif spread == 0:
        value, field, error = np.where(gaps, -2 + 2 * guide, seen), gaps * factor, gaps * factor
    kept = wanted & np.where(gaps, (error <= 1.6) & (field <= 1.3), denoise)

    scaling, extras = (None, ()) if spread is None else (Scaling(-2, 2, spread), (observed, guide, growth))
    combine = _Combine((0.625, 1.25), dtype, scaling, 1.6, 1.3, denoise, with_std=True)
    found = Images(*combine(Pixels(observed, noise, wanted=wanted), mean, std, *extras))
    assert_allclose(found.filled, np.where(kept, np.clip(value, 0.625, 1.25), observed), rtol=1e-5)
    assert_allclose(found.error, np.where(kept, error, np.where(gaps, np.nan, 0)), rtol=1e-5)
    assert_allclose(found.std, np.where(gaps & ~wanted, np.nan, field), rtol=1e-5)
    assert_array_equal(found.gaps, gaps)
    assert found.filled.dtype == found.error.dtype == found.std.dtype == dtype
