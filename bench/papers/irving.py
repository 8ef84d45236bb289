"""Redraws figures 3 to 8 of Irving and Willsky."""

from pathlib import Path

import numpy as np
from scipy import fft, ndimage

import treefield as tf
from bench.benchmarks import _mar_cases as cases
from treefield import plot
from treefield.mar import realize

OUT = Path(__file__).parent / "out"
ORDERS = (64, 32, 16, 8)
LAGS = np.arange(-90, 91)


def mean_correlation(model):
    """Eq. 32 at every pair of LAGS, from 1000 samples."""
    batches = (model.sample(100, rng=seed) for seed in range(10))
    power = sum(np.mean(np.abs(fft.rfft2(batch, (256, 256))) ** 2, axis=0) for batch in batches) / 10
    return fft.irfft2(power)[np.ix_(LAGS, LAGS)] / np.outer(128 - abs(LAGS), 128 - abs(LAGS))


def correlations(numbers, covariance, models, angles):
    maps = {"exact": covariance.at(np.stack(np.meshgrid(LAGS, LAGS, indexing="ij"), axis=-1))}
    maps |= {f"order {order}": mean_correlation(models[order]) for order in ORDERS[1:]}
    figure = plot.new_figure(13, 3.4)
    for ax, (name, values) in zip(figure.subplots(1, 4), maps.items(), strict=True):
        ax.contour(LAGS, LAGS, values, [0.1, 0.3, 0.5, 0.7, 0.9])
        ax.set(title=name, aspect="equal")
    plot.save(figure, OUT / f"irving_figure_{numbers[0]}.png")

    figure, distance = plot.new_figure(9, 3.4), np.arange(90)
    for ax, angle in zip(figure.subplots(1, 2), np.radians(angles), strict=True):
        line = -LAGS[0] + np.outer([np.cos(angle), np.sin(angle)], distance)
        for name, values in maps.items():
            ax.plot(distance, ndimage.map_coordinates(values, line, order=1), label=name)
        ax.set(title=f"{np.degrees(angle):.0f}° from axis 0", xlabel="lag")
    ax.legend()
    plot.save(figure, OUT / f"irving_figure_{numbers[1]}.png")


def images(number, panels):
    figure = plot.new_figure(13, 3.4)
    for ax, (title, image) in zip(figure.subplots(1, 4), panels.items(), strict=True):
        ax.imshow(image, cmap="gray")
        ax.set_title(title)
    plot.save(figure, OUT / f"irving_figure_{number}.png")


def errors(name, covariance, models):
    truth, noisy, sparse = cases.fields(covariance)
    for order, model in models.items():
        dense, few = (cases.mean_squared_error(model, truth, *case) for case in ((noisy, 1.0), (sparse, 0.0)))
        print(f"{name}, order {order}: MSE {dense:.4f} with noise 1, {few:.4f} from 1.11% of the pixels")
    for data, noise in ((noisy, 1.0), (sparse, 0.0)):
        exact = [tf.estimate(y, covariance, noise, mean=0.0, accuracy="exact").mean for y in data]
        print(f"{name}, exact kriging with noise {noise:g}: MSE {np.mean((exact - truth) ** 2):.4f}")
    return truth[0], noisy[0], sparse[0]


def realized(covariance):
    return {order: realize(covariance, (128, 128), order, "canonical", leaf=order) for order in ORDERS}


def singular_example():
    exact = np.array([[1, 0, 0, 0], [0, 1, 1, 0], [0, 1, 1, 0], [0, 0, 0, 1.0]])
    model = realize(exact, 4, 2, "canonical", leaf=1)
    print(f"eq. 34: largest error {np.abs(model.covariance() - exact).max():.0e}")
    pair = [[1, 0.5], [0.5, 1]]
    before, after = (tf.mar.generalized_correlation(pair, [1, 1], given) for given in (None, [1, 1]))
    print(f"section 4.2: correlation {before:.3f}, and {after:.3f} given the sum")


if __name__ == "__main__":
    OUT.mkdir(exist_ok=True)
    singular_example()
    models = realized(cases.SPHERICAL)
    correlations((3, 4), cases.SPHERICAL, models, (0, 90))
    truth, noisy, sparse = errors("spherical", cases.SPHERICAL, models)
    panels = {
        "field": truth,
        "estimate from noisy data": models[64].smooth(noisy, 1.0).mean,
        "1.11% of the pixels": np.isnan(sparse),
        "estimate from those": models[64].smooth(sparse, 0.0).mean,
    }
    images(5, panels)
    models = realized(cases.WARPED)
    correlations((6, 7), cases.WARPED, models, (cases.WARPED.angle, cases.WARPED.angle + 90))
    errors("warped", cases.WARPED, models)
    images(8, {f"order {order}": model.sample(1)[0] for order, model in models.items()})
