"""The automatic fit on held-out samples, beside PyKrige's default and gstat's fit.variogram.

By default, repeated random splits of the sample data. With `unseen`, the public splits that ship with
gstat, which are kept out of development: run them to report, never to tune.
"""

import sys

import numpy as np
import pandas as pd
from common import DATA, run_r, scores
from pykrige import OrdinaryKriging

import geokrige as gk

GSTAT = """
result <- do.call(rbind, lapply(split(cases, cases$case), function(d) {
  train <- d[d$train == 1, ]; formula <- if (anyNA(d$w)) z ~ 1 else z ~ w
  model <- fit.variogram(variogram(formula, ~ x + y, train), vgm(c("Sph", "Exp", "Mat")), fit.kappa = TRUE)
  r <- try(krige(formula, ~ x + y, train, d[d$train == 0, ], model, debug.level = 0), silent = TRUE)
  if (inherits(r, "try-error")) r <- list(var1.pred = NA, var1.var = NA)
  data.frame(case = d$case[d$train == 0], mean = r$var1.pred, variance = r$var1.var)
}))
"""
UNSEEN = """
suppressMessages(library(sp)); data(jura); data(sic97); data(sic2004); data(walker)
part <- function(name, train, table) cbind(name, train, setNames(table, c("x", "y", "z")))
pair <- function(name, a, b) rbind(part(name, 1, a), part(name, 0, b))
flat <- function(s, column) data.frame(coordinates(s), s[[column]])
result <- rbind(
  do.call(rbind, lapply(c("Cd", "Co", "Cr", "Cu", "Ni", "Pb", "Zn"), function(m)
    pair(paste("Jura", m), jura.pred[c("Xloc", "Yloc", m)], jura.val[c("Xloc", "Yloc", m)]))),
  pair("SIC97 rain", flat(sic_obs, "rainfall"), flat(sic_full[!sic_full$ID %in% sic_obs$ID, ], "rainfall")),
  pair("SIC2004 routine", sic.val[c("x", "y", "dayx")], sic.test[c("x", "y", "dayx")]),
  pair("SIC2004 emergency", sic.val[c("x", "y", "joker")], sic.test[c("x", "y", "joker")]),
  pair("Walker Lake V", flat(walker, "V"), flat(walker.exh, "V")[seq(1, 78000, 37), ]))
"""


def sample_data():
    """Tables of x, y, the value z and a covariate w, with their names and how often to split them."""
    meuse, colorado = (
        gk.read_points(DATA / "meuse/samples.shp"),
        gk.read_points(DATA / "colorado/stations.gpkg").to_crs(32613),
    )
    ozone = gk.read_points(DATA / "ozone/daily.csv").to_crs(32616)
    for name in ("cadmium", "copper", "lead", "zinc", "log_zinc", "om"):
        yield f"Meuse {name}", meuse.get_coordinates().assign(z=meuse[name]), 10
    for name in ("tmax", "tmin"):
        yield f"Colorado {name}", colorado.get_coordinates().assign(z=colorado[name]), 10
        yield (
            f"Colorado {name}, elevation",
            colorado.get_coordinates().assign(z=colorado[name], w=colorado.elev),
            10,
        )
    for day in ozone.columns[3:-1:3]:
        yield "Ozone days", ozone.get_coordinates().assign(z=ozone[day]), 1


def splits():
    if "unseen" in sys.argv:
        return [table for _, table in run_r(UNSEEN).groupby("name", sort=False)]
    random = np.random.default_rng(0)
    tables = [
        (name, table.dropna().drop_duplicates(["x", "y"]))
        for name, table, times in sample_data()
        for _ in range(times)
    ]
    return [
        table.assign(name=name, train=(random.permutation(len(table)) < 0.7 * len(table)) * 1)
        for name, table in tables
    ]


def by_geokrige(train, test):
    known = pd.concat([train, test]).set_index(["x", "y"]).w
    covariate = None if known.isna().any() else lambda x, y: known.loc[list(zip(x, y))].to_numpy()
    found = gk.fit(train, "z", covariates=covariate).predict(test)
    return found.prediction, found.variance


def main():
    cases = pd.concat([table.assign(case=k) for k, table in enumerate(splits())]).reindex(
        columns=["name", "case", "train", "x", "y", "z", "w"]
    )
    gstat, rows = run_r(GSTAT, cases=cases), []
    for case, table in cases.groupby("case"):
        train, test, theirs = table[table.train == 1], table[table.train == 0], gstat[gstat.case == case]
        if theirs.isna().any(axis=None):
            print(f"gstat failed on a split of {table.name.iloc[0]}, which is left out")
            continue
        pykrige = OrdinaryKriging(train.x, train.y, train.z).execute("points", test.x * 1.0, test.y * 1.0)
        base, ours, peer = (
            np.array(scores(test.z, *found))
            for found in ((theirs["mean"], theirs.variance), by_geokrige(train, test), pykrige)
        )
        rows.append(
            [
                table.name.iloc[0],
                *np.log(ours[:2] / base[:2]),
                *np.log(peer[:2] / base[:2]),
                ours[2],
                base[2],
                peer[2],
            ]
        )
    ratios = ["RMSE", "CRPS", "PyKrige RMSE", "PyKrige CRPS"]
    table = (
        pd.DataFrame(rows, columns=["data", *ratios, "coverage", "gstat's", "PyKrige's"])
        .groupby("data", sort=False)
        .mean()
    )
    table.loc["all"] = table.mean()
    table[ratios] = np.exp(table[ratios])
    print("Geometric means of the ratio to gstat. PyKrige's default has no covariate.")
    print(table.round(3).to_string())


if __name__ == "__main__":
    main()
