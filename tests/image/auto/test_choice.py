import pickle
import warnings

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import norm

import treefield as tf
from tests.image.auto.fields import clouds, coverage, field, observe, rms
from treefield.image import Windowed
from treefield.image._auto import choose_model
from treefield.image._options import Arguments, check_options


def choose(image, covariance=None, noise=None, mean=None, spacing=1.0, threads=1, trend=0):
    options = check_options(
        image.shape, Arguments(covariance, noise, mean, spacing, "balanced", threads, trend)
    )
    return choose_model(image, options)


@pytest.fixture(scope="module")
def scene():
    """A calm left half and a rough right half, with the result of the default call."""
    truth = field(tf.Matern(1, (9, 4), 1.0, angle=30), (117, 142)) * np.where(np.arange(142) < 71, 0.2, 1.0)
    gaps = clouds(truth.shape, 1.5)
    image = observe(truth, gaps)
    return truth, gaps, image, tf.estimate(image)


@pytest.mark.statistical
def test_error_map_is_small_where_the_image_is_calm(scene):
    truth, gaps, _, result = scene
    left, right = gaps & (np.arange(142) < 60), gaps & (np.arange(142) > 82)
    assert 3 < np.median(result.std[right]) / np.median(result.std[left]) < 8
    assert 0.91 < coverage(result, truth, left) < 0.99
    assert 0.91 < coverage(result, truth, right) < 0.99


@pytest.mark.statistical
def test_error_map_is_large_in_gaps_that_cross_a_shore():
    lake = field(tf.Gaussian(1, 20), (130, 130), seed=1)
    truth = 30 * np.tanh(10 * lake) + field(tf.Exponential(1, 3), lake.shape)
    gaps = clouds(truth.shape, 2.0, 0.15)
    result = tf.estimate(observe(truth, gaps), noise=0)
    assert rms(result.std[gaps & (np.abs(lake) < 0.1)]) > 1.4 * rms(result.std[gaps & (np.abs(lake) > 0.7)])


@pytest.mark.statistical
def test_texture_in_part_of_an_image_does_not_pass_for_noise():
    calm = field(tf.Matern(1, 15, 1.5), (130, 130))
    image = observe(calm, False, np.where(np.arange(130) < 80, 0.01, 1.0))
    assert 0.005 < choose(image).noise < 0.025


@pytest.mark.parametrize("spread", [0.0, 1.0])
def test_a_known_mean_far_from_the_pixels_does_not_drag_the_gaps_towards_it(spread):
    truth = 50 + spread * field(tf.Exponential(1, 2), (14, 14))
    gaps = np.broadcast_to(np.arange(14) > 7, truth.shape)
    result = tf.estimate(observe(truth, gaps), mean=0)
    assert rms(result.mean - truth) < spread + 1e-3
    assert "from the given mean" in str(result)


def test_summary_names_the_model_and_its_score(scene):
    result = scene[3]
    assert str(result.covariance) in str(result)
    assert f"held-out RMSE {result.choice.scores[0].rmse:.4g}" in str(result)
    assert pickle.loads(pickle.dumps(result.choice)) == result.choice


@pytest.mark.parametrize(("scale", "offset", "steps"), [(1e-12, 0, (1, -1)), (-1e3, 1e12, (-1, -1))])
def test_choice_follows_units_and_flips(scene, scale, offset, steps):
    _, _, image, result = scene
    flip = np.s_[:: steps[0], :: steps[1]]
    changed = scale * image[flip] + offset
    choice = choose(changed)
    lags = np.array([[0, 0], [1, 1], [2, -3], [9, 5]])
    assert_allclose(choice.covariance.at(lags * steps) / scale**2, result.covariance.at(lags), rtol=1e-3)
    whole, std = (slice(None), slice(None)), np.full(image.shape, 0.2)
    expected = result.choice.calibration.apply(lambda *part: image[part], *whole, std, 0.0)
    found = choice.calibration.apply(lambda *part: changed[part], *whole, abs(scale) * std, 0.0)
    assert_allclose(found[flip] / abs(scale), expected, rtol=1e-3)


def test_choice_does_not_depend_on_threads(scene):
    assert choose(scene[2], threads=1) == scene[3].choice


@given(st.data())
def test_calibration_does_not_depend_on_the_cut(scene, draws):
    _, _, image, result = scene
    calibration, noise = result.choice.calibration, np.full(image.shape, 0.01)
    std = np.random.default_rng(0).uniform(0, 0.5, image.shape)
    whole = calibration.apply(lambda *part: image[part], slice(None), slice(None), std, 0.01)
    starts = [draws.draw(st.integers(0, length - 1)) for length in image.shape]
    block = tuple(slice(start, start + draws.draw(st.integers(1, 60))) for start in starts)
    part = calibration.apply(lambda *part: image[part], *block, std[block], noise[block])
    assert_allclose(part, whole[block], rtol=1e-12)


@pytest.mark.statistical
@pytest.mark.parametrize(
    ("covariance", "noise", "gaps"),
    [
        (tf.Exponential(2, 15), 0.2, np.zeros((130, 130), bool)),
        (tf.Matern(2, (20, 8), 1.5, angle=-35), 0.02, clouds((130, 130), 2.0)),
        (tf.Exponential(2, 12), 0.5, np.random.default_rng(0).random((130, 130)) < 0.5),
    ],
    ids=["no gaps", "clouds", "scattered"],
)
def test_simulated_field_is_estimated_nearly_as_well_as_with_the_true_model(covariance, noise, gaps):
    truth = field(covariance, gaps.shape)
    image = observe(truth, gaps, noise)
    result, best = tf.estimate(image), tf.estimate(image, covariance, noise)
    assert result.noise == pytest.approx(noise, rel=0.15)
    assert rms(result.mean - truth) < 1.02 * rms(best.mean - truth)
    assert rms(result.std) == pytest.approx(rms(best.std), rel=0.1)


@pytest.mark.statistical
def test_lengths_are_in_the_units_of_the_spacing():
    truth = field(tf.Exponential(1, (3, 12)), (90, 90))
    covariance = choose(truth, noise=0.0, spacing=(400, 100)).covariance
    assert covariance.isotropic
    assert covariance.length / covariance.variance == pytest.approx(1200, rel=0.1)


@pytest.mark.statistical
@pytest.mark.parametrize("step", [1, -1])
def test_only_the_noise_is_fitted_for_a_given_covariance(step):
    covariance = tf.Matern(3, (15, 3), 1.5, angle=step * 45)
    image = observe(field(tf.Matern(3, (15, 3), 1.5, angle=45), (80, 80)), False, 0.03)[::step]
    choice = choose(image, covariance)
    assert (choice.covariance, choice.calibration) == (covariance, None)
    assert choice.noise == pytest.approx(0.03, rel=0.1)


@pytest.mark.statistical
def test_trend_and_very_noisy_pixels_stay_out_of_the_covariance():
    rng = np.random.default_rng(1)
    noise = np.where(rng.random((70, 70)) < 0.05, 1e4, 0.01)
    covariate = rng.normal(size=noise.shape)
    image = observe(field(tf.Exponential(1, 8), noise.shape) + 30 * covariate, False, noise)
    covariance = choose(image, noise=noise, trend=covariate).covariance
    assert covariance.variance - covariance.at([0, 2]) == pytest.approx(1 - np.exp(-2 / 8), rel=0.25)


def test_a_huge_image_is_read_in_a_bounded_part():
    tile, pixels = observe(field(tf.Exponential(1, 6), (256, 256)), clouds((256, 256))), []

    def read(layers, rows, columns):
        pixels.append((rows.stop - rows.start) * (columns.stop - columns.start))
        return tile[: rows.stop - rows.start, : columns.stop - columns.start]

    choice = choose(Windowed.of_shape(read, (10**6, 10**6)), noise=0)
    assert sum(pixels) <= 2**20
    assert choice.covariance.variance - choice.covariance.at([3, 0]) == pytest.approx(
        1 - np.exp(-0.5), rel=0.1
    )


@pytest.mark.statistical
@pytest.mark.parametrize("shape", [(1300, 1100), (1, 3_000_000), (9000, 300)])
def test_a_small_patch_is_found_in_an_empty_scene(shape):
    image = np.full(shape, np.nan)
    patch = image[-30:, -900 // min(shape[0], 30) :]
    patch[:] = np.random.default_rng(0).normal(size=patch.shape)
    assert choose(image, tf.Exponential(1e-6, 1)).noise == pytest.approx(1, rel=0.2)


@pytest.mark.parametrize("value", [0.0, 0.1, -3e12])
@pytest.mark.parametrize("cover", [0.0, 0.5, 0.9999])
def test_a_constant_image_or_one_pixel_gives_that_constant(value, cover):
    result = tf.estimate(np.where(clouds((13, 17), cover=cover), np.nan, value))
    assert_allclose(result.mean, value, rtol=1e-14)
    assert np.all(result.std < 1e-12)
    assert "do not vary" in str(result)


@settings(max_examples=8)
@given(
    st.tuples(st.sampled_from([1, 2, 5, 23]), st.sampled_from([1, 3, 11, 19])),
    st.floats(0, 0.95),
    st.sampled_from([None, 0.0, 0.5]),
    st.integers(0, 99),
)
def test_any_small_image_gets_a_finite_answer_near_its_values(shape, cover, noise, seed):
    rng = np.random.default_rng(seed)
    image = np.where(rng.random(shape) < cover, np.nan, rng.normal(size=shape).cumsum(axis=1).round())
    image[0, 0] = 1
    result = tf.estimate(image, noise=noise)
    assert np.all(np.abs(result.mean - 1) <= 3 * np.nanmax(np.abs(image - 1)) + 1e-9)
    assert np.all(np.isfinite(result.std) & (result.std >= 0))
    if noise == 0:
        assert_array_equal(result.mean[~np.isnan(image)], image[~np.isnan(image)])


def test_images_that_cannot_be_fitted_are_refused():
    with pytest.raises(ValueError, match="observed"):
        choose(np.full((5, 5), np.nan))
    with pytest.raises(ValueError, match="change its unit"):
        choose(1e200 * np.eye(5))


def test_satellite_temperatures_are_filled_better_than_in_the_published_competition(data):
    rasterio = pytest.importorskip("rasterio")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
        with (
            rasterio.open(data / "rasters/heaton_satellite_observed.tif") as observed,
            rasterio.open(data / "rasters/heaton_satellite_truth.tif") as complete,
        ):
            image, truth = observed.read(1, masked=True), complete.read(1, masked=True)
    result, scored = tf.estimate(image), image.mask & ~truth.mask
    spread = np.sqrt(result.std[scored] ** 2 + result.noise)
    z = (result.mean - truth.data)[scored] / spread
    assert rms(z * spread) < 1.53
    assert np.mean(spread * (z * (2 * norm.cdf(z) - 1) + 2 * norm.pdf(z) - np.pi**-0.5)) < 0.82
    assert 0.92 < np.mean(np.abs(z) < 1.96) < 0.98


def test_a_spare_thread_hears_of_the_likeliest_model_and_cannot_spoil_the_choice(scene):
    heard = []

    def expect(*model):
        heard.append(model)
        raise ValueError("the solve will meet this again")

    for threads in (1, 2):
        options = check_options(scene[2].shape, Arguments(threads=threads))
        choice = choose_model(scene[2], options, expect=expect)
        assert choice == scene[3].choice and len(heard) == threads - 1
    assert heard[0] in [(score.covariance, score.noise) for score in choice.scores]
