"""The dense path against the bordered system, and the tile tree against the dense path."""

import numpy as np
import pytest
import shapely
from affine import Affine
from oracle import MODELS, bordered
from support import ELEVATION, EXPONENTIAL, STATIONS, UTM, close, field, layer

import geokrige as gk
from geokrige.solvers import linalg
from geokrige.solvers.global_ import tree


@pytest.fixture
def trees(monkeypatch):
    """The trees that a test builds, to show that it took the fast path."""
    built = []
    original = tree.TileTree.__init__

    def build_and_note(self, *arguments):
        built.append(self)
        original(self, *arguments)

    monkeypatch.setattr(tree.TileTree, "__init__", build_and_note)
    return built


def compare(points, z, grid, trees, tolerance=1e-5, mapping=None, **options):
    model = gk.fit(points, z, neighborhood=gk.Global(tolerance), **options)
    fast = model.to_xarray(grid, **mapping or {})
    assert trees
    dense = gk.fit(points, z, neighborhood=gk.Global(0), **options).to_xarray(grid, **mapping or {})
    sill = model.variogram.sill if model.variogram.bounded else np.var(z)
    close(fast.prediction, dense.prediction, tolerance * sill**0.5, equal_nan=True)
    close(fast.variance, dense.variance, tolerance * sill, equal_nan=True)
    return fast


@pytest.mark.parametrize("seed", range(len(MODELS)))
@pytest.mark.parametrize("trend", ["constant", "linear", "quadratic"])
def test_dense_path_solves_the_bordered_system(seed, trend):
    text = f"nugget({seed % 3 / 10}) + {MODELS[seed]}"
    xy, z = field(50, seed, text)
    variogram = gk.Variogram.parse(text)
    targets = np.vstack([field(30, 99)[0] * 1.4 - 200, xy[:3]])
    noise = seed % 2 * 0.07
    found = gk.fit(xy, z, variogram=variogram, trend=trend, error_variance=noise).predict(targets)
    forms = ["semivariogram", "covariance"] if variogram.bounded else ["semivariogram"]
    for form in forms:
        close(
            [found.prediction, found.variance],
            bordered(variogram, xy, z, targets, trend, noise, form)[:2],
            1e-7,
        )


@pytest.mark.parametrize("seed", range(len(MODELS)))
@pytest.mark.parametrize("nugget", [0, 0.1])
def test_tree_equals_dense_with_clusters_and_samples_on_centres(seed, nugget, trees):
    text = f"nugget({nugget}) + {MODELS[seed]}"
    grid = gk.Grid.from_bounds((-100, 0, 1100, 1000), 3)
    xy, z = field(250, seed, text, clustered=True)
    on = np.flatnonzero(((xy > 0) & (xy < 1000)).all(axis=1))[:15]
    cells = np.floor((xy[on] - (-100, 1000)) / 3)
    xy[on] = (cells + 0.5) * 3 + (-100, 1000)
    fast = compare(xy, z, grid, trees, variogram=text, trend="linear")
    assert sum(t.dense_cells for t in trees) < 0.3 * fast.prediction.size
    alone = np.unique(cells, axis=0, return_counts=True, return_index=True)
    for index in alone[1][alone[2] == 1]:
        cell = fast.sel(x=xy[on[index], 0], y=xy[on[index], 1])
        assert (cell.prediction, cell.variance) == (z[on[index]], 0)


@pytest.mark.parametrize("tolerance", [1e-2, 1e-8])
def test_other_tolerances(tolerance, trees):
    compare(*field(300), gk.Grid.from_bounds((0, 0, 1000, 1000), 3), trees, tolerance, variogram=EXPONENTIAL)


@pytest.mark.parametrize("shape", [(1, 40_000), (30_011, 3), (517, 259)])
def test_any_grid_shape(shape, trees):
    grid = gk.Grid(shape, Affine(1000 / shape[1], 0, 0, 0, -1000 / shape[0], 1000))
    compare(*field(400), grid, trees, variogram=EXPONENTIAL)


def test_rotated_grid_with_a_mask_and_blocks(trees):
    grid = gk.Grid(
        (200, 180), Affine.translation(300, 1100) @ Affine.rotation(-25) @ Affine.scale(5, -4), UTM
    )
    mask = shapely.Point(500, 600).buffer(300)
    fast = compare(
        *field(200), grid, trees, mapping={"mask": mask, "block": True}, variogram=EXPONENTIAL, crs=UTM
    )
    assert int(fast.prediction.count()) == pytest.approx(mask.area / 20, rel=0.1)


def test_grid_in_another_crs_with_a_covariate(trees):
    points = gk.read_points(STATIONS).dropna()
    options = {
        "variogram": "nugget(0.3) + exponential(psill=1.5, scale=150000)",
        "covariates": ELEVATION,
        "crs": "EPSG:32613",
    }
    fast = compare(
        points, points.tmax, gk.Grid.from_bounds((-110, 37, -101, 41), 0.015, 4326), trees, **options
    )
    cell = fast.isel(x=400, y=77)
    close(
        gk.fit(points, "tmax", **options).predict(layer([(cell.x.item(), cell.y.item())], 4326)).prediction,
        cell.prediction,
        1e-5,
    )


def test_whole_globe(trees):
    random = np.random.default_rng(0)
    lonlat = np.column_stack(
        [random.uniform(-180, 180, 300), np.degrees(np.arcsin(random.uniform(-1, 1, 300)))]
    )
    grid = gk.Grid.from_bounds((-180, -90, 180, 90), 0.75, 4326)
    compare(
        layer(lonlat, 4326),
        random.normal(size=300),
        grid,
        trees,
        variogram="nugget(0.1) + spherical(psill=1, range=5e6)",
    )


def test_a_miss_is_caught_and_mended(trees, monkeypatch):
    original = tree.TileTree.__init__

    def build_with_too_few_nodes(self, *arguments):
        original(self, *arguments)
        self.order = 3

    monkeypatch.setattr(tree.TileTree, "__init__", build_with_too_few_nodes)
    compare(*field(300), gk.Grid.from_bounds((0, 0, 1000, 1000), 3), trees, variogram=EXPONENTIAL)


def test_nearly_singular_system_stays_within_tolerance(trees):
    xy, z = field(300)
    compare(
        xy,
        z,
        gk.Grid.from_bounds((0, 0, 1000, 1000), 4),
        trees,
        1e-4,
        variogram="nugget(1e-6) + gaussian(psill=1, scale=150)",
    )


def test_threads_do_not_change_a_bit(monkeypatch):
    xy, z = field(1400)
    maps = []
    for threads in ("1", "3"):
        monkeypatch.setenv("GEOKRIGE_THREADS", threads)
        maps.append(gk.krige(xy, z, variogram=EXPONENTIAL, resolution=2))
    assert maps[0].identical(maps[1])


def test_panels_give_lapack_s_factor_and_inverse():
    half = np.random.default_rng(0).normal(size=(1300, 1400))
    matrix = half @ half.T
    factor = matrix.copy()
    assert linalg.cholesky(factor)
    close(np.tril(factor), np.linalg.cholesky(matrix))
    close(linalg.precision(factor) @ matrix, np.eye(1300))
    assert not linalg.cholesky(matrix - 100 * np.eye(1300))
