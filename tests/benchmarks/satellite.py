"""Gap filling of the land surface temperature benchmark of Heaton et al. (2019).

Usage: satellite.py FOLDER [truth]. Without `truth`, the scores are on gaps cut from the observed cells,
which is what development may use.
"""

import sys
from pathlib import Path

import numpy as np
import rioxarray
from common import scores, seconds


def score(name, observed, truth):
    took, found = seconds(observed.krige)
    cells = (observed.isnull() & truth.notnull()).values
    figures = scores(truth.values[cells], found.prediction.values[cells], found.variance.values[cells])
    print(
        "{}: {:,} cells, RMSE {:.3f}, CRPS {:.3f}, coverage {:.3f}, {:.0f} s".format(
            name, cells.sum(), *figures, took
        )
    )
    print(f"  {found.attrs['variogram']}", flush=True)


def main():
    folder = Path(sys.argv[1])
    observed = rioxarray.open_rasterio(folder / "observed.tif", masked=True).squeeze().load()
    if "truth" in sys.argv[2:]:
        return score("truth", observed, rioxarray.open_rasterio(folder / "truth.tif", masked=True).squeeze())
    for name, axes in (
        ("clouds flipped north-south", 0),
        ("clouds flipped east-west", 1),
        ("clouds turned", (0, 1)),
    ):
        score(name, observed.where(~np.flip(observed.isnull().values, axes)), observed)


if __name__ == "__main__":
    main()
