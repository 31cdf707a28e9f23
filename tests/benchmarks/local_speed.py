"""100,000 samples to 1000 × 1000 cells with variance, against the peers' 32 nearest neighbours.

geokrige does the whole job, set-up included. A peer's figure is the cost of one more cell, from two
windows, so its set-up is not counted.
"""

import boitata
import krigekit
import numpy as np
import pandas as pd
from common import EXPONENTIAL, run_r, samples, scaled_up, seconds, square, window

import geokrige as gk

XY, Z = samples(100_000)
GSTAT = """
r <- krige(z ~ 1, ~ x + y, samples, cells, vgm(1, "Exp", 10000, 0.1), nmax = 32, debug.level = 0)
result <- data.frame(prediction = r$var1.pred)
"""


def by_boitata(targets):
    variogram = boitata.Variogram([boitata.Structure("exponential", 1.0, 30_000.0)], nugget=0.1)
    # The radius holds about 100 samples, so it never cuts a window short and spares the peer a wide search.
    model = boitata.OrdinaryKriging(variogram, boitata.Search(1800.0, max_samples=32))
    model.fit(XY, Z)
    return model.predict(targets, return_variance=True)[0]


def by_krigekit(targets):
    variogram = {"vtype": "exp", "nugget": 0.1, "sill": 1.0, "a_major": 30_000.0}
    return krigekit.ordinary_kriging(XY, Z, targets, variogram, nmax=32)[0]


def by_gstat(targets):
    table = pd.DataFrame(XY, columns=["x", "y"]).assign(z=Z)
    return run_r(GSTAT, samples=table, cells=pd.DataFrame(targets, columns=["x", "y"])).prediction


def main():
    expected = (
        gk.fit(XY, Z, variogram=EXPONENTIAL, neighborhood=gk.Nearest(32)).predict(window(1000, 20)).prediction
    )
    peers = {}
    for name, run, sides in (
        ("boitata", by_boitata, (100, 500)),
        ("krigekit", by_krigekit, (100, 400)),
        ("gstat", by_gstat, (50, 200)),
    ):
        peers[name] = scaled_up(run, 1000, sides)[1] * 1e6
        gap = np.abs(np.ravel(run(window(1000, 20))) - expected).max()
        print(f"{name}: {peers[name]:.1f} µs a cell; differs from Nearest(32) by {gap:.0e}")
    for neighborhood in (gk.Nearest(32), gk.Patches()):
        ours = seconds(
            gk.krige, XY, Z, variogram=EXPONENTIAL, neighborhood=neighborhood, grid=square(1000), repeats=3
        )[0]
        print(f"{neighborhood}: {ours:.2f} µs a cell, {min(peers.values()) / ours:.1f} × the fastest peer")


if __name__ == "__main__":
    main()
