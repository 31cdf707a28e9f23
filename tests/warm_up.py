"""Fill Numba's cache by running each solver once."""

import numpy as np

import geokrige as gk

if __name__ == "__main__":
    xy = np.random.default_rng(0).uniform(0, 1000, (600, 2))
    z = np.sin(xy / 100).sum(axis=1)
    gk.fit(xy[:30], z[:30], variogram="nugget + exponential").simulate(xy[:5], seed=0)
    for neighborhood in (gk.Global(), gk.Patches(), gk.Nearest(8)):
        variogram = "nugget(0.1) + exponential(psill=1, scale=100)"
        gk.krige(xy, z, variogram=variogram, neighborhood=neighborhood, resolution=4)
