import argparse

import pytest

import treefield as tf
from treefield.cli._covariance import parse_covariance


def test_a_printed_model_reads_back():
    model = tf.Matern(2, 30, 1.5) + tf.Exponential(1, (100, 200), angle=-30)
    assert parse_covariance(str(model)) == parse_covariance(repr(model)) == model
    assert parse_covariance(" spherical(0.6, 900)") == tf.Spherical(0.6, 900)


@pytest.mark.parametrize(
    "text", ["", "matern", "print(1)", "Gaussian(1)", "Gaussian(-1, 2)", "Gaussian(1, abs(2))"]
)
def test_anything_else_is_refused(text):
    with pytest.raises(argparse.ArgumentTypeError):
        parse_covariance(text)
