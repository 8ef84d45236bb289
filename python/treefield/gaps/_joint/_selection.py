"""Picks the layers that a layer's guide is made from."""

from typing import NamedTuple

import numpy as np

from ..._util import Floats, Integers, Mask
from ._sample import StackSample, row_products
from ._timeline import YEAR

_MOST = 18  # The cost grows with the square of this, and more layers no longer lower the error.
_SHORTLIST = 48
_CONSIDERED = 256  # layers, the nearest in date or season, which keeps the cost linear in their number
_PROBES = 512  # pixels of the gaps
_LEAST_VIEW = 0.2  # of the gaps. Bands that share a cloud predict each other perfectly, except under it.
_OVERLAP = 200  # differences in common, at which a correlation counts for half
_RIDGE = 0.1  # A second, similar layer is still of use: it averages noise, and covers other clouds.


class Helpers(NamedTuple):
    layers: Integers  # the most useful first
    able: Integers  # all that see into the gaps
    views: Floats  # of each that was picked: the share of the gaps that it sees


def pick_helpers(
    sample: StackSample, layer: int, gaps: Mask, among: Integers, times: Floats, same_band: Mask, dated: bool
) -> Helpers:
    """One at a time, the layer whose detail explains most of what is left; and the dates on either side."""
    lags = np.nan_to_num(times[among] - times[layer])
    distance = np.abs(lags)
    if dated:  # A year away counts as a month.
        distance = np.abs((lags + YEAR / 2) % YEAR - YEAR / 2) + distance / 12
    order = np.lexsort((lags, distance, ~same_band[among] & (distance > 0)))[:_CONSIDERED]
    among, lags = among[order], lags[order]
    probes = np.flatnonzero(gaps)
    probes = probes[np.linspace(0, len(probes) - 1, min(len(probes), _PROBES)).astype(int)]
    views = 1 - sample.missing_at(among, probes)
    seeing = views > _LEAST_VIEW
    able, lags, views = among[seeing], lags[seeing], views[seeing]
    if not len(able):
        return Helpers(able, able, views)

    detail, known = sample.detail
    own, seen = detail[layer], known[layer]
    squares, counts = row_products(known, able, own * own), row_products(known, able, seen)
    products, energies = row_products(detail, able, own), row_products(sample.squared_detail, able, seen)
    likeness = products**2 / (energies * squares + 1e-30) * counts / (counts + _OVERLAP) * views
    short = np.argsort(-likeness, kind="stable")[:_SHORTLIST]
    others = detail[able[short]] * seen
    gram, left = (others @ others.T).astype(np.float64), products[short].astype(np.float64)
    gram += np.diag(_RIDGE * np.diag(gram) + 1e-9)
    picked: list[int] = []
    for _ in range(min(_MOST, len(short))):
        gains = left**2 / np.maximum(np.diag(gram), 1e-9) * views[short]
        gains[picked] = -1
        picked.append(best := int(gains.argmax()))
        share = gram[best] / gram[best, best]
        left, gram = left - share * left[best], gram - np.outer(share, gram[best])
    sides = (np.flatnonzero(same_band[able] & side) for side in (lags <= 0, lags > 0))
    adjacent = [side[np.abs(lags[side]).argmin()] for side in sides if len(side)]
    chosen = list(dict.fromkeys([*short[picked][: _MOST - len(adjacent)], *adjacent, *short[picked]]))[:_MOST]
    return Helpers(able[chosen], able, views[chosen])
