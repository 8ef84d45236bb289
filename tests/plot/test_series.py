import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from treefield import plot, series

Y = pd.Series(series.simulate(120, 0.6), pd.date_range("2020", periods=120, tz="UTC"))


@pytest.fixture
def ax():
    return plot.new_figure().subplots()


def line(ax, label):
    return next(line for line in ax.lines if line.get_label().startswith(label))


def test_the_posterior_marks_its_mean(ax):
    result = series.posterior(Y)
    assert_allclose(line(plot.hurst_posterior(result, ax=ax), "mean").get_xdata(), result.hurst.mean())


@pytest.mark.parametrize("function", [series.fit, series.posterior])
def test_the_curve_is_drawn_in_order_of_time(ax, function):
    result = function(Y[::-1], process=series.Mbm(terms=2))
    expected = np.atleast_2d(result.hurst).mean(axis=0)[::-1]
    assert_allclose(line(plot.hurst_curve(result, ax=ax), "h(t)").get_ydata(), expected)


def test_a_prediction_breaks_between_gaps(ax):
    y = Y.copy()
    y.iloc[[10, 11, 50]] = np.nan
    result = series.fit(y).predict()
    plot.forecast(result, paths=2, history=5, ax=ax).figure.draw_without_rendering()
    assert_allclose(line(ax, "predicted").get_ydata(), np.insert(result.mean, 2, np.nan))
    assert_allclose(line(ax, "observed").get_ydata(), y.iloc[5:56].dropna())
    assert len(ax.lines) == 4


def test_the_wrong_result_is_refused(ax):
    with pytest.raises(TypeError, match="Prediction"):
        plot.forecast(series.fit(Y), ax=ax)
    with pytest.raises(ValueError, match="level"):
        plot.hurst_curve(series.fit(Y), level=95, ax=ax)
