"""How the errors of layers go together where their gaps overlap."""

from typing import NamedTuple

import numpy as np

from ..._util import Floats, Integers
from ._sample import StackSample, row_products

_PARENTS = 8
_GIVEN = 10  # helpers whose part in the layers is taken out first
_NEARBY = 64  # earlier layers that are considered
_PROBES = 512
_OVERLAP = 100  # differences in common, with fewer of which a correlation is scaled down
_FLOOR = 0.003  # of an eigenvalue


class Coherence(NamedTuple):
    """A layer's error, in standard errors, is a weighted sum of earlier layers' and a part of its own."""

    parents: Integers
    correlations: Floats  # of the parents, and last the layer


def coherence(sample: StackSample, layer: int, helpers: Integers) -> Coherence | None:
    """From the correlations of detail that the helpers, where they see into the shared gaps, leave over."""
    probes = np.flatnonzero(np.isnan(sample.planes[layer]) & sample.seen)
    probes = probes if len(probes) else np.flatnonzero(np.isnan(sample.planes[layer]))
    earlier = np.flatnonzero(sample.informative[:layer])[-_NEARBY:]
    if not (len(probes) and len(earlier) and sample.informative[layer]):
        return None
    probes = probes[:: -(-len(probes) // _PROBES)]
    detail, known = sample.detail
    shared = sample.missing_at(earlier, probes)
    products = row_products(detail, earlier, detail[layer])
    likeness = shared * np.abs(products) / (sample.detail_norms[earlier] + 1e-30)
    parents = earlier[np.argsort(-likeness, kind="stable")[: min(_PARENTS, np.count_nonzero(likeness))]]
    if not len(parents):
        return None
    both = probes[np.isnan(sample.planes[parents[0]].take(probes))]
    given = helpers[~np.isin(helpers, parents) & (sample.missing_at(helpers, both) < 0.5)]
    layers = np.r_[parents, layer, given[:_GIVEN]]
    own, seen = detail[layers], known[layers]
    sums = own @ own.T, sample.squared_detail[layers] @ seen.T, seen @ seen.T
    products, squares, counts = np.array(sums, np.float64)
    matrix = products / np.sqrt(squares * squares.T + 1e-300) * np.minimum(counts / _OVERLAP, 1)
    np.fill_diagonal(matrix, 1)
    values, vectors = np.linalg.eigh(matrix)
    precision = (vectors / np.maximum(values, _FLOOR)) @ vectors.T
    left = np.linalg.inv(precision[: len(parents) + 1, : len(parents) + 1])
    return Coherence(parents, left / np.sqrt(np.outer(np.diag(left), np.diag(left))))
