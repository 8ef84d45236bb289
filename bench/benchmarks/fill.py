"""The whole job of `fill`, error map included, beside GDAL's fillnodata; and where its time goes."""

import cProfile
import pstats

import numpy as np

import treefield as tf
from treefield.covariance import _matern
from treefield.image._engine._realization import forget_realizations

from ._harness import data, figure, flop_rate, seconds
from ._images import clouded, read

_SEARCH_DISTANCE = 100


def _landsat():
    with tf.io.open_raster(data("rasters/LS7_ETM_095_082_20100116_B40.nc")) as raster:
        return raster.read_layers([0], slice(None), slice(None))[0].astype(np.float32)


IMAGES = {
    "4096×4096, 30% cloud": lambda: clouded(4096, 0.3),
    "4096×4096, 1% cloud": lambda: clouded(4096, 0.01),
    "Landsat 7 scan lines": _landsat,
    "Heaton satellite": lambda: read("heaton_satellite_observed.tif").astype(np.float32),
}


def _fill(image):
    forget_realizations()
    _matern._table.cache_clear()
    return tf.fill(image).error


def _gdal(image):
    from rasterio.fill import fillnodata

    return fillnodata(image.copy(), ~np.isnan(image), _SEARCH_DISTANCE)


class BesideGdal:
    """The whole fill beside GDAL

    `tf.fill(image).error` on float32 with every default, and `rasterio.fill.fillnodata` with a search distance of 100
    pixels, which gives no error. Each is the best of five runs, or of fifty on the smallest image, and no run finds
    its trees in a cache. The clouds are blobs some 50 pixels wide, on Heaton's simulated field, tiled.
    """

    params = tuple(IMAGES)
    param_names = ("image",)

    def setup_cache(self):
        def times(image):
            both = seconds(lambda: _fill(image), lambda: _gdal(image), repeat=5 if image.size > 10**6 else 50)
            return dict(zip(("treefield", "GDAL"), both, strict=True))

        return {name: times(make()) for name, make in IMAGES.items()}

    setup_cache.timeout = 600

    @figure("Time of the whole job", "s", "at most 2.5, 4, 5 and 10 times GDAL's", tools=("GDAL",))
    def track_seconds(self, found, image, tool):
        return found[image][tool]


class Small:
    """A small image

    `tf.fill` on 100×100 pixels with 30% cloud. Cost is seconds times the flop rate of NumPy's matrix product.
    """

    @figure("100×100: cost of the whole job", "flops", "≤ 6e9")
    def track_cost(self):
        image = clouded(100, 0.3)
        return seconds(lambda: _fill(image), repeat=7)[0] * flop_rate()


class Stages:
    """Where the time of a fill goes

    One profiled run on each image, after one that loads the modules. The trees are realized while their model is
    being tried. The way up includes the top of the trees.
    """

    _FUNCTIONS = {
        "choice and realization": [("_pipeline.py", "choose"), ("_trees.py", "job_for")],
        "way up": [("_sweeps.py", "up"), ("_sweeps.py", "top")],
        "way down": [("_sweeps.py", "down")],
        "calibration and output": [("_memory.py", "_for_bands")],
    }
    params = (tuple(IMAGES), (*_FUNCTIONS, "the rest"))
    param_names = ("image", "stage")

    def setup_cache(self):
        _fill(clouded(100, 0.3))
        return {name: self._shares(make()) for name, make in IMAGES.items()}

    setup_cache.timeout = 600

    def _shares(self, image):
        profile = cProfile.Profile()
        profile.runcall(_fill, image)
        stats = pstats.Stats(profile).strip_dirs()
        spent = {(file, name): entry[3] for (file, _, name), entry in stats.stats.items()}
        shares = {
            stage: 100 * sum(spent[function] for function in functions) / stats.total_tt
            for stage, functions in self._FUNCTIONS.items()
        }
        return shares | {"the rest": 100 - sum(shares.values())}

    @figure("Share of the time", "%")
    def track_share(self, found, image, stage):
        return found[image][stage]


def _node_flops(n, r, m, leaf):
    """Of the ways up and down, at a node with n variables, an interface of r, and m measurements."""
    child = n // 4
    # The children's measures are triangular, and the first child's measurements are white already.
    free, columns = (m**2, n) if leaf else (m**2 - child**2, n - child // 4)
    relate, others = (0, 0) if leaf else (m * child / 2, 3 * child)
    cholesky = m**3 / 6 if leaf else (m**3 - child**3) / 6 + 3 * child**3
    factor = relate * (r + others / 2) + cholesky + free * r / 2 + m * r**2 / 2 + r**3 / 6
    variances = n * (m + r) if leaf else n * child * (m + r) / 2
    gain = relate * others / 2 + free * columns / 2 + m * r * n + r**2 * n + variances
    return 2 * factor, 2 * (factor + gain)


class Peak:
    """The share of the machine's peak rate that the sweeps reach

    1024×1024 with 60% of the pixels missing at random, so that nodes share no factor and take no short cut, and the
    operations on matrices can be counted. Those on vectors are left out. The peak is the rate of NumPy's 2048×2048
    matrix product in the precision of each sweep: single, except for the first tree's way up.
    """

    params = ("way up", "way down")
    param_names = ("sweep",)

    def setup_cache(self):
        from treefield.image._engine import solver_for
        from treefield.image._options import Arguments, check_options

        image, seen = clouded(1024, 0), 0.4
        image[np.random.default_rng(0).random(image.shape) > seen] = np.nan
        options = check_options(image.shape, Arguments(tf.Exponential(16.4, 144), 0.05))
        solver = solver_for(options, np.isnan(image))
        job, pixels = solver.job, solver.pixels(image)

        def up():
            return job.up(solver.block, pixels, options.threads)

        adjoints = job.top([up()]).adjoints
        before = flop_rate(), flop_rate(np.float32)
        times = seconds(up, lambda: job.down(solver.block, pixels, [adjoints], options.threads))
        flops = np.zeros(2)
        for level, (_, loading) in enumerate(job.forest.levels[: adjoints.level + 1]):
            (n, r), nodes = loading.shape, len(job.forest.shifts) * image.size / (64 * 4**level)
            flops += nodes * np.array(_node_flops(n, r, n if level else seen * n, leaf=not level))
        assert adjoints.narrowing.unit
        double, single = np.maximum(before, [flop_rate(), flop_rate(np.float32)])
        peaks = 2 / (1 / double + 1 / single), single
        return dict(zip(self.params, 100 * flops / times / peaks, strict=True))

    @figure("Rate of the sweep over the peak", "%")
    def track_share(self, found, sweep):
        return found[sweep]
