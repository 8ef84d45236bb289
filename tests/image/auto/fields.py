"""Test images with a known truth."""

import numpy as np
from scipy import ndimage

import treefield as tf


def field(covariance, shape, seed=0):
    return tf.simulate(covariance, shape, rng=seed)[0]


def clouds(shape, width=3.0, cover=0.2, seed=0):
    smooth = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=shape), width)
    return smooth > np.quantile(smooth, 1 - cover)


def observe(truth, gaps, noise=0.0, seed=100):
    noisy = truth + np.sqrt(noise) * np.random.default_rng(seed).normal(size=truth.shape)
    return np.where(gaps, np.nan, noisy)


def rms(errors):
    return np.sqrt(np.mean(np.square(errors)))


def coverage(result, measured, where):
    return np.mean((np.abs(result.mean - measured) < 1.96 * np.sqrt(result.std**2 + result.noise))[where])
