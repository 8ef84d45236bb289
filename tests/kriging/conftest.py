from types import SimpleNamespace

import numpy as np
import pytest


@pytest.fixture
def case():
    rng = np.random.default_rng(1)
    return SimpleNamespace(
        points=rng.random((41, 2)), values=rng.normal(3, 1, 41), targets=rng.random((29, 2))
    )
