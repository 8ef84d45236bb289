"""The accuracy of ``tf.estimate(image)`` with every default, on real images and beside two peers."""

import numpy as np
from scipy import ndimage, stats

import treefield as tf

from ._harness import figure, seconds
from ._images import read, rms

GAPS = ("pixels", "squares of 4", "squares of 12", "clouds", "stripes")


def cut_out(kind, shape, rng):
    """A mask that covers a tenth to a fifth of the image."""
    if kind == "pixels":
        return rng.random(shape) < 0.2
    if kind == "clouds":
        smooth = ndimage.gaussian_filter(rng.normal(size=shape), min(shape) / 40)
        return smooth > np.quantile(smooth, 0.8)
    if kind == "stripes":
        rows, columns = np.indices(shape)
        return (rows + columns // 8 + rng.integers(29)) % 29 < 4
    side, mask = int(kind.split()[-1]), np.zeros(shape, bool)
    for i, j in rng.integers(np.subtract(shape, side), size=(mask.size // 10 // side**2, 2)):
        mask[i : i + side, j : j + side] = True
    return mask


def errors(image, truth):
    """The errors at the pixels that only ``truth`` has, and the standard deviations claimed for them."""
    result, scored = tf.estimate(image), np.isnan(image) & ~np.isnan(truth)
    return (result.mean - truth)[scored], np.sqrt(result.std[scored] ** 2 + result.noise)


def peer_errors(image, truth):
    from rasterio.fill import fillnodata
    from skimage.restoration import inpaint_biharmonic

    missing, zeroed = np.isnan(image), np.nan_to_num(image)
    fills = fillnodata(zeroed.astype(np.float32), ~missing, 500), inpaint_biharmonic(zeroed, missing)
    return [(fill - truth)[missing & ~np.isnan(truth)] for fill in fills]


class HeatonSatellite:
    timeout = 600

    def setup_cache(self):
        image = read("heaton_satellite_observed.tif")
        error, spread = errors(image, read("heaton_satellite_truth.tif"))
        z = error / spread
        crps = spread * (z * (2 * stats.norm.cdf(z) - 1) + 2 * stats.norm.pdf(z) - np.pi**-0.5)
        # Each run is on other values, so that none finds its models in a cache.
        images = (image + np.random.default_rng(seed).normal(0, 0.01, image.shape) for seed in range(3))
        (time,) = seconds(lambda: tf.estimate(next(images)))
        return {"rmse": rms(error), "crps": crps.mean(), "coverage": np.mean(np.abs(z) < 1.96), "time": time}

    @figure("Heaton satellite, defaults: RMSE", "°C", "< 1.53")
    def track_rmse(self, found):
        return found["rmse"]

    @figure("Heaton satellite, defaults: CRPS", "°C", "< 0.82")
    def track_crps(self, found):
        return float(found["crps"])

    @figure("Heaton satellite, defaults: 95% coverage", "share", "0.92-0.98")
    def track_coverage(self, found):
        return float(found["coverage"])

    @figure("Heaton satellite, defaults: whole job", "seconds")
    def track_whole_job(self, found):
        return found["time"]


class CutOutGaps:
    """Errors are pooled over several masks: one mask on a small image holds only a handful of gaps."""

    params = (("Landsat", "elevation"), GAPS)
    param_names = ("image", "gaps")
    timeout = 900

    def setup_cache(self):
        landsat = read("LS7_ETM_095_082_20100116_B40.nc")
        images = {
            "Landsat": [landsat[100:500, 400:800], landsat[500:900, 1800:2200]],
            "elevation": [read("elev.tif")] * 5,
        }
        found = {}
        for name, truths in images.items():
            for kind in GAPS:
                rng, pooled = np.random.default_rng(0), []
                for truth in truths:
                    image = np.where(cut_out(kind, truth.shape, rng), np.nan, truth)
                    pooled.append([*errors(image, truth), *peer_errors(image, truth)])
                error, spread, *peers = np.concatenate(pooled, axis=1)
                found[name, kind] = (
                    rms(error) / min(map(rms, peers)),
                    float(np.mean(np.abs(error) < 1.96 * spread)),
                )
        return found

    @figure("Cut-out gaps, defaults: RMSE over the better of GDAL and biharmonic", "ratio", "≤ 1")
    def track_rmse_ratio(self, found, image, gaps):
        return found[image, gaps][0]

    @figure("Cut-out gaps, defaults: 95% coverage", "share", "0.92-0.98")
    def track_coverage(self, found, image, gaps):
        return found[image, gaps][1]
