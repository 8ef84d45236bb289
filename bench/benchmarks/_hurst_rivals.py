"""What the Hurst estimates are compared with: the exact likelihood, and the classical estimators.

The classical ones are those of Falconer and Fernández, section 5.2. Each takes paths at even times along the
last axis and gives one h for each path; `local` turns one into an estimate of h(t).
"""

import numpy as np
from scipy import linalg, ndimage, special
from scipy.interpolate import CubicSpline


def _slope(x, y, weights=None):
    """Of a least-squares line through the first axis of y."""
    weights = np.ones(len(x)) if weights is None else np.asarray(weights, float)
    centred = x - np.average(x, weights=weights)
    return np.tensordot(weights * centred, y, 1) / (weights * centred**2).sum()


def quadratic_variation(y, scales=2):
    """From the mean squared second differences at the lags 1, 2, 4, ... (Benassi, Cohen and Istas)."""
    lags = 2 ** np.arange(scales)
    means = [np.mean((y[..., 2 * k :] - 2 * y[..., k:-k] + y[..., : -2 * k]) ** 2, axis=-1) for k in lags]
    return _slope(np.log(lags), np.log(means)) / 2


def refined_quadratic_variation(y):
    return quadratic_variation(y, 4)


def oscillation(y):
    """From the mean range of the path over windows of 4 to 32 steps."""
    widths, means = np.array([4, 8, 16, 32]), []
    for width in widths:
        ranges = ndimage.maximum_filter1d(y, width + 1) - ndimage.minimum_filter1d(y, width + 1)
        means.append(ranges[..., width // 2 : -width // 2].mean(axis=-1))
    return _slope(np.log(widths), np.log(means))


def wavelet(y):
    """From the energies of Daubechies' four-tap wavelet, weighted and unbiased as by Veitch and Abry."""
    smooth = np.array([1 + 3**0.5, 3 + 3**0.5, 3 - 3**0.5, 1 - 3**0.5]) / 32**0.5
    counts, energies = [], []
    while y.shape[-1] >= 10:
        windows = np.lib.stride_tricks.sliding_window_view(y, 4, axis=-1)[..., ::2, :]
        y, details = windows @ smooth, windows @ (smooth[::-1] * [1, -1, 1, -1])
        counts.append(count := details.shape[-1])
        energies.append(np.log(np.mean(details**2, axis=-1)) - special.digamma(count / 2) + np.log(count / 2))
    return (_slope(np.log(2) * np.arange(len(counts)), np.array(energies), counts) - 1) / 2


BASELINES = {
    "quadratic variation": quadratic_variation,
    "refined quadratic variation": refined_quadratic_variation,
    "oscillation": oscillation,
    "wavelet": wavelet,
}


def local(estimator, y, width):
    """h(t) from the window of `width` values around each time."""
    inner = estimator(np.lib.stride_tricks.sliding_window_view(y, width))
    return np.pad(inner, (width // 2, (width - 1) // 2), constant_values=np.nan)


def covariance(process, t, hurst):
    """Of fBm or fGn at whole positive times."""
    power, lags = np.arange(t.max() + 2.0) ** (2 * hurst), abs(t[:, None] - t)
    if process == "fbm":
        return (power[t][:, None] + power[t] - power[lags]) / 2
    return (power[lags + 1] + power[abs(lags - 1)]) / 2 - power[lags]


def mbm_covariance(t, hurst):
    """Equations 2.3 and 2.4."""
    root, both = np.sqrt(special.gamma(2 * hurst + 1) * np.sin(np.pi * hurst)), hurst[:, None] + hurst
    factor = np.outer(root, root) / (2 * special.gamma(both + 1) * np.sin(np.pi * both / 2))
    power = t[:, None] ** both
    return factor * (power + power.T - abs(t[:, None] - t) ** both)


def draw(matrix, runs, seed):
    return np.random.default_rng(seed).standard_normal((runs, len(matrix))) @ linalg.cholesky(matrix)


def restricted_likelihood(matrix, y):
    """Of each row of y under an unknown level and precision, by dense Cholesky, up to a constant."""
    root = linalg.cholesky(matrix, lower=True, check_finite=False)
    white = linalg.solve_triangular(
        root, np.vstack([np.ones(len(matrix)), y]).T, lower=True, check_finite=False
    )
    ones, white = white[:, 0], white[:, 1:]
    squares = (white**2).sum(axis=0) - (ones @ white) ** 2 / (ones @ ones)
    return -np.log(np.diag(root)).sum() - (np.log(ones @ ones) + (len(matrix) - 1) * np.log(squares)) / 2


def exact_estimates(process, t, y):
    """The exact restricted maximum-likelihood h of each row of y, from a spline through 41 values of h."""
    nodes = np.linspace(-7, 7, 41)
    profile = [restricted_likelihood(covariance(process, t, h), y) for h in special.expit(nodes)]
    grid = np.linspace(0.001, 0.999, 9981)
    return grid[np.argmax(CubicSpline(nodes, profile)(special.logit(grid)), axis=0)]


def exact_share_below(t, y, hurst):
    """For each row of y, the exact posterior probability of an exponent below `hurst`, under the paper's prior."""
    nodes, grid = np.linspace(0.05, 0.95, 19), np.linspace(-9, 9, 3601)
    profile = CubicSpline(nodes, [restricted_likelihood(covariance("fbm", t, h), y) for h in nodes])
    exponents = 0.05 + 0.9 * special.expit(grid)
    return special.softmax(profile(exponents) - grid[:, None] ** 2 / 6, axis=0)[exponents < hurst].sum(axis=0)
