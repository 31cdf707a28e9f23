"""The variance that many samples get by default has no seams, between its patches or between tiles.

Global kriging's variance is continuous. The default exceeds it by a little, which differs from patch to
patch. So a seam is a step in that excess, between places that are far closer than a patch is wide.
"""

import numpy as np
import pytest
from support import UTM, centres, close

import geokrige as gk

VARIOGRAM = "nugget(0.3) + exponential(psill=1, scale=150)"


@pytest.fixture(scope="module")
def models():
    """Return the default model of 5,100 samples around a gap, and global kriging of the same."""
    xy = np.random.default_rng(0).uniform(0, 1000, (5600, 2))
    xy = xy[np.hypot(*(xy - (420, 520)).T) > 70][:5100]
    values = np.sin(xy[:, 0] / 90)
    with pytest.warns(gk.GeokrigeWarning, match="patches"):
        default = gk.fit(xy, values, variogram=VARIOGRAM, crs=UTM)
    return default, gk.fit(xy, values, variogram=VARIOGRAM, crs=UTM, neighborhood="global")


def largest_step(excess, axis=0):
    """Return the largest change between neighbours, as a share of the whole range."""
    return np.abs(np.diff(excess, axis=axis)).max() / np.ptp(excess)


@pytest.mark.parametrize("span", [(100, 300), (330, 530), (900, 1100)], ids=["inside", "gap", "rim"])
def test_along_a_line(models, span):
    x = np.linspace(*span, 2000)
    default, exact = (model.predict(np.column_stack([x, 0.3 * x + 400])).variance for model in models)
    excess = (default - exact).to_numpy()
    assert largest_step(excess) < 0.05


# Strips of cells that cross several patches and several tiles. The finer one is kriged by tile trees.
@pytest.mark.parametrize(
    ("bounds", "resolution"),
    [((250, 500, 490, 504), 0.2), ((400, 380, 404, 620), 0.2), ((300, 490, 360, 505), 0.05)],
    ids=["across", "down", "fine"],
)
def test_on_a_map(models, bounds, resolution):
    default, exact = (model.to_xarray(bounds=bounds, resolution=resolution) for model in models)
    assert max(default.sizes.values()) > 2 * 512  # the largest tiles
    excess = (default["variance"] - exact["variance"]).values
    assert largest_step(excess, axis=0) < 0.05
    assert largest_step(excess, axis=1) < 0.05
    # Points know nothing of tiles, so a tile's cells must be what their centres are.
    scattered = slice(None, None, default.sizes["x"] // 4 + 1)
    at_centres = models[0].predict(centres(default)[scattered]).variance
    close(default["variance"].values.ravel()[scattered], at_centres, 1e-5)
