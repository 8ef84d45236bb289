import os
from pathlib import Path

import numpy as np
import pytest
from hypothesis import HealthCheck, settings

from tests import seeds
from treefield import _core
from treefield.image._engine._precision import gap_tree

os.environ.setdefault("MPLBACKEND", "Agg")

settings.register_profile(
    "seeded",
    derandomize=not seeds.SHIFT,
    database=None,
    deadline=None,
    max_examples=25,
    suppress_health_check=[HealthCheck.too_slow, HealthCheck.function_scoped_fixture],
)
settings.load_profile("seeded")


@pytest.hookimpl(tryfirst=True)
def pytest_configure(config):
    if seeds.SHIFT:
        np.random.default_rng = seeds.shifted_default_rng
        config.option.hypothesis_seed = seeds.seed()


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if {"isa", "threads"} & set(item.fixturenames):
            item.add_marker("native")


@pytest.fixture(params=_core.simd.supported())
def isa(request):
    """Runs the test on each instruction set that the CPU has."""
    before = _core.simd.active()
    _core.simd.cap(request.param)
    gap_tree.cache_clear()  # Each rounds its shared factors in its own way.
    yield request.param
    _core.simd.cap(before)
    gap_tree.cache_clear()


@pytest.fixture(params=[1, 2], ids=["1thread", "2threads"])
def threads(request):
    return request.param


@pytest.fixture(scope="session")
def data():
    """The folder of real data."""
    folder = os.environ.get("TREEFIELD_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("TREEFIELD_DATA does not name the folder of real data")
    return Path(folder).resolve()
