"""`tf.fill` on real stacks, beside what people use today."""

import contextlib
import io
import warnings

import numpy as np

import treefield as tf

from ._harness import data, figure, flop_rate, seconds

STACKS = (
    "lst_madrid",
    "lst_stpetersburg",
    "s2_ndvi_slovenia",
    "landsat_ndvi_tura",
    "l7_france_bands",
    "l7_olinda_bands",
    "sst_alboran",
    "rain_stageiv",
)
PEERS = ("each layer alone", "linear in time", "pyDINEOF", "SSGP-toolbox")


def load(name):
    import xarray as xr

    return xr.load_dataset(data(f"stacks/{name}.nc"))


def cases(dataset):
    """For each case, the stack less its hidden pixels, and where those are."""
    value, hidden = dataset.value, dataset.hidden > 0
    if "case" in hidden.dims:
        hidden = hidden & (value.time.dt.floor("D") == np.datetime64(dataset.test_date))
    for mask in hidden.transpose("case", ...) if "case" in hidden.dims else [hidden]:
        mask = (mask & value.notnull()).transpose(*value.dims).values
        yield value.where(~mask), mask


def fill(stack, **options):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*(left empty|in no layer)")
        return tf.fill(stack, **options)


def linear(stack):
    ordered = stack.sortby("time")
    inside = ordered.interpolate_na("time", use_coordinate=ordered.indexes["time"].is_unique)
    ends = inside.interpolate_na("time", "nearest", use_coordinate=False, fill_value="extrapolate")
    return ends.fillna(stack.mean()).values[np.argsort(np.argsort(stack.time.values, kind="stable"))]


def dineof(stack, modes=5):
    """It takes logarithms, so the values are moved far from 0, where those are nearly linear."""
    from pydineof import run_2D

    if "band" in stack.dims:
        return np.stack([dineof(band, modes) for band in stack.transpose("band", ...)], axis=1)
    shift = 20 * float(stack.std()) - float(stack.min())
    seen = stack.notnull()
    dates = seen.any(("y", "x")).values
    part = (stack + shift)[dates].reset_coords(drop=True)
    modes = min(modes, len(part) - 8)
    with contextlib.redirect_stdout(io.StringIO()):
        found = run_2D(part, seen.any("time"), nev=modes, ncv=modes + 6, alpha=0, rec=False, seed=0)
    filled = np.full(stack.shape, float(stack.mean()))
    filled[dates] = (
        (found.reindex(y=stack.y, x=stack.x) - shift).fillna(float(stack.mean())).transpose(*stack.dims)
    )
    return filled


def error(dataset, fills):
    """The mean absolute error over several cases, or the RMSE of one."""
    errors = [
        (np.asarray(filled) - dataset.value.values)[mask]
        for filled, (_, mask) in zip(fills, cases(dataset), strict=True)
    ]
    return float(
        np.mean([np.abs(each).mean() for each in errors]) if errors[1:] else np.mean(errors[0] ** 2) ** 0.5
    )


def ours(dataset):
    """The error, and the share of the hidden pixels that the 95% intervals cover."""
    fills, covered = [], []
    for stack, mask in cases(dataset):
        result = fill(stack)
        low, high = result.interval(0.95)
        fills.append(result.filled)
        covered.append(((low <= dataset.value) & (dataset.value <= high)).values[mask])
    return error(dataset, fills), float(np.concatenate(covered).mean())


def alone(stack, mask):
    filled, scored = stack.values.copy(), mask.any(axis=(-2, -1))
    filled[scored] = fill(stack.values[scored], separately=True).filled
    return filled


class Accuracy:
    """Real stacks

    Observed pixels are hidden in the shape of real gaps, and filled with all defaults. The error is the RMSE, in the
    stack's units; for the two of land surface temperature it is the mean absolute error over the eight cases of
    Sarafanov et al., whose published images give SSGP-toolbox's figure. On the others pyDINEOF has up to five modes
    (two on the ten dates of `sst_alboran`), no filter in time, and one band at a time.
    """

    params = (STACKS,)
    param_names = ("stack",)
    timeout = 1800

    def setup_cache(self):
        found = {}
        for name in STACKS:
            dataset = load(name)
            found[name, "treefield"], found[name, "coverage"] = ours(dataset)
            found[name, "each layer alone"] = error(dataset, (alone(*case) for case in cases(dataset)))
            if "time" in dataset.dims:
                found[name, "linear in time"] = error(dataset, (linear(stack) for stack, _ in cases(dataset)))
            if "mae_ssgp" in dataset:
                found[name, "SSGP-toolbox"] = float(dataset.mae_ssgp.mean())
            elif "time" in dataset.dims:
                found[name, "pyDINEOF"] = error(dataset, (dineof(stack) for stack, _ in cases(dataset)))
        return found

    @figure("Error on hidden pixels", "error", tools=PEERS)
    def track_error(self, found, stack, tool):
        return found.get((stack, tool), float("nan"))

    @figure("Coverage of the 95% intervals", "share", "0.92-0.98")
    def track_coverage(self, found, stack):
        return found[stack, "coverage"]


class Speed:
    """The time for a stack

    All of `landsat_ndvi_tura`, 166 dates of 148×143 pixels, with its error maps; pyDINEOF with five modes. Cost is
    seconds times the flop rate of NumPy's matrix product.
    """

    timeout = 600

    def setup_cache(self):
        stack, _ = next(cases(load("landsat_ndvi_tura")))
        # Each run is on other values, so that none finds its models in a cache.
        stacks = (
            stack + np.random.default_rng(seed).normal(0, 1e-4, stack.shape).astype("f4") for seed in range(3)
        )
        rate = flop_rate()
        own, peer = seconds(lambda: fill(next(stacks)), lambda: dineof(stack), repeat=3)
        return {"treefield": own, "pyDINEOF": peer, "cost": own * max(rate, flop_rate()) / stack.size}

    @figure("Whole job", "s", tools=("pyDINEOF",))
    def track_seconds(self, found, tool):
        return found[tool]

    @figure("Cost", "flops/value", "≤ 100,000")
    def track_cost(self, found):
        return found["cost"]
