"""Optimal sampling, kriging and network design, against NumPy, PyKrige and GSTools."""

import numpy as np

import treefield as tf

from ._harness import data, figure, memory, seconds

SILL, RANGE, NUGGET = 0.5906078, 897.0209, 0.05066243  # gstat's variogram of log zinc


def table(name):
    return np.genfromtxt(data(f"stations/{name}.csv"), delimiter=",", names=True)


def places(rows):
    return np.column_stack([rows["x"], rows["y"]])


def meuse(side):
    """Stations, log zinc, and the axes of a grid over them."""
    soil = table("meuse")
    axes = (np.linspace(soil[name].min(), soil[name].max(), side) for name in "xy")
    return places(soil), np.log(soil["zinc"]), *axes


def binary_tree(depth):
    nodes = 2 ** (depth + 1) - 1
    return (np.arange(nodes) - 1) // 2, *np.random.default_rng(0).uniform(0.5, 1.5, (2, nodes))


class WaterFilling:
    def setup_cache(self):
        large, small, floats = binary_tree(20), binary_tree(11), np.random.default_rng(0).random(2**20)
        ours, sort, paper = seconds(
            lambda: tf.design.InnovationsTree(*large).best_leaves(100_000),
            lambda: np.argsort(floats, kind="stable"),
            lambda: tf.design.InnovationsTree(*small).best_leaves(100),
            repeat=5,
        )
        return {"ratio": ours / sort, "paper": 1e3 * paper}

    @figure("100,000 of 2^20 leaves, with building the tree, over a stable argsort", "×", "≤ 3")
    def track_large_tree(self, figures):
        return figures["ratio"]

    @figure("100 of 2048 leaves (the paper took 22 s)", "ms")
    def track_paper_tree(self, figures):
        return figures["paper"]


class MeuseKriging:
    def setup_cache(self):
        import gstools
        from pykrige.ok import OrdinaryKriging

        points, values, x, y = meuse(500)
        model, gstat = tf.Spherical(SILL, RANGE), table("meuse_gstat_ok_reference")
        result = tf.krige(points, values, places(gstat), model, NUGGET)
        misses = result.mean - gstat["pred_log_zinc"], result.variance + NUGGET - gstat["kriging_var"]

        def pykrige(backend):
            variogram = {"psill": SILL, "range": RANGE, "nugget": NUGGET}
            OrdinaryKriging(*points.T, values, "spherical", variogram).execute("grid", x, y, backend=backend)

        def geostat():
            variogram = gstools.Spherical(dim=2, var=SILL, len_scale=RANGE, nugget=NUGGET)
            gstools.krige.Ordinary(variogram, points.T, values).structured([x, y], return_var=True)

        def ours():
            tf.krige(points, values, tf.kriging.Grid(x, y), model, NUGGET)

        time, *backends = seconds(ours, lambda: pykrige("C"), lambda: pykrige("vectorized"), repeat=2)
        return {
            "gstat": np.abs(misses).max(),
            "pykrige": min(backends) / time,
            "gstools": seconds(geostat, repeat=1)[0] / time,
        }

    @figure("Meuse log zinc: largest difference from gstat in mean and variance", "", "≤ 2e-6")
    def track_against_gstat(self, figures):
        return figures["gstat"]

    @figure("Meuse onto 500×500 with variance: faster than PyKrige's faster backend", "×", "≥ 10")
    def track_against_pykrige(self, figures):
        return figures["pykrige"]

    @figure("Meuse onto 500×500 with variance: faster than GSTools", "×", "≥ 10")
    def track_against_gstools(self, figures):
        return figures["gstools"]

    @figure("Meuse onto 1000×1000 listed targets: peak memory of the process", "MB", "< 300")
    def track_memory(self, figures):
        setup = f"""
import numpy as np, treefield as tf
soil = np.genfromtxt({str(data("stations/meuse.csv"))!r}, delimiter=",", names=True)
axes = [np.linspace(soil[name].min(), soil[name].max(), 1000) for name in "xy"]
targets = np.stack(np.meshgrid(*axes), axis=-1)
"""
        arguments = f"np.log(soil['zinc']), targets, tf.Spherical({SILL}, {RANGE}), {NUGGET}"
        return memory(setup, f"tf.krige(np.c_[soil['x'], soil['y']], {arguments})")[1] / 1e6


def loss_of_the_tree(model, noise):
    """The percentage by which the tree's RMSE exceeds that of dense kriging, from 5000 points of an exact sample."""
    rng = np.random.default_rng(0)
    points = rng.random((7000, 2))
    field = np.linalg.cholesky(model.matrix(points) + 1e-10 * np.eye(7000)) @ rng.standard_normal(7000)
    values = field[:5000] + np.sqrt(noise) * rng.standard_normal(5000)
    tree, dense = (
        np.linalg.norm(
            tf.krige(points[:5000], values, points[5000:], model, noise, method=method).mean - field[5000:]
        )
        for method in ("tree", "dense")
    )
    return 100 * (tree / dense - 1)


class ManyPoints:
    @figure("600,000 points onto 2048×2048, covariance fitted: peak memory of the process", "MB", "< 2000")
    def track_memory(self):
        setup = """
import numpy as np, treefield as tf
rng = np.random.default_rng(0)
points = rng.random((600_000, 2))
values = np.sin(40 * points).sum(axis=1) + 0.3 * rng.standard_normal(600_000)
targets = np.stack(np.meshgrid(*[np.linspace(0, 1, 2048)] * 2), axis=-1)
"""
        return memory(setup, "tf.krige(points, values, targets)")[1] / 1e6

    @figure("5000 points, exponential: the tree's RMSE above that of dense kriging", "%", "≤ 2")
    def track_loss_on_a_rough_field(self):
        return loss_of_the_tree(tf.Exponential(1, 0.1), 0.05)

    @figure("5000 points, Matérn 3/2: the tree's RMSE above that of dense kriging", "%", "≤ 2")
    def track_loss_on_a_smooth_field(self):
        return loss_of_the_tree(tf.Matern(1, 0.1, 1.5), 0.05)

    @figure("5000 points, Matérn 5/2 almost without noise: the tree's RMSE above dense kriging's", "%", "≤ 2")
    def track_loss_on_a_very_smooth_field(self):
        return loss_of_the_tree(tf.Matern(1, 0.1, 2.5), 1e-6)


class NewStations:
    def setup_cache(self):
        points, cells, model = places(table("meuse")), places(table("meuse_grid")), tf.Spherical(SILL, RANGE)
        sample = cells[:: len(cells) // 40]

        def design(**options):
            return tf.design.add_stations(points, cells, model, 20, NUGGET, **options)

        def refit():
            for cell in sample:
                tf.krige(np.vstack([points, cell]), np.zeros(len(points) + 1), cells, model, NUGGET)

        ours, refits = seconds(design, refit, repeat=2)
        return {
            "speed": refits / len(sample) * len(cells) * 20 / ours,
            "error": design().error[-1] / design(exchange=False).error[-1],
        }

    @figure("20 new stations among Meuse's 3103 cells: faster than a refit for each candidate", "×", "≥ 100")
    def track_against_refitting(self, figures):
        return figures["speed"]

    @figure("20 new stations among Meuse's 3103 cells: error over that of plain greedy", "×", "≤ 1")
    def track_against_greedy(self, figures):
        return figures["error"]
