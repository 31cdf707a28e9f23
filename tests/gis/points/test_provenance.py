"""What reading a file finds out reaches the features through a frame that its user has handled."""

import json

import numpy as np
import pandas as pd
from point_support import refused, write

import geokrige as gk
from geokrige.gis.points.features import as_features, files_behind

WITH_UNITS = "x,y,v,crew\nm,m,ppm,\n1,2,3,a\n4,5,6,b\n7,8,wet,b\n9,9,1,b\n"


def features_of(points):
    return as_features(points, "Point", None, "the points")


def test_provenance_survives_filtering_and_copying(tmp_path):
    path = write(tmp_path, WITH_UNITS)
    points = gk.read_points(path, where={"crew": "b"})
    features = features_of(points[points["x"] > 5].copy())
    assert features.source == "a.csv"
    assert features.files == files_behind(points) == (str(path),)
    assert features.units == {"x": "m", "y": "m", "v": "ppm"}
    assert features.notices == tuple(points.attrs["notices"])
    assert features.in_file(np.arange(2)).tolist() == [2, 3]
    for column in ("v", features.table["v"]):
        with refused("'wet' in row 3"):
            features.column(column, "value")


def test_columns_without_a_header_keep_their_numbers(tmp_path):
    points = gk.read_points(write(tmp_path, "1.5,2.5,3.5,4.5\n5.5,6.5,7.5,8.5\n"))
    values, name = features_of(points.drop(columns="x")).column(3, "value")
    assert name == "z"
    assert values.tolist() == [3.5, 7.5]


def test_attrs_are_json_and_come_back_from_parquet(tmp_path):
    points = gk.read_points(write(tmp_path, WITH_UNITS), where={"crew": "a"})
    assert json.loads(json.dumps(points.attrs)) == points.attrs
    points.attrs["survey"] = "spring"
    points.to_parquet(tmp_path / "b.parquet")
    again = gk.read_points(tmp_path / "b.parquet")
    assert again.attrs["source"] == "b.parquet"
    assert again.attrs["units"] == points.attrs["units"]
    assert again.attrs["survey"] == "spring"


def test_a_users_own_attrs_are_not_taken_for_provenance(tmp_path):
    points = gk.read_points(write(tmp_path, WITH_UNITS))
    points.attrs = {"files": 3, "units": "ppm", "time": "crew", "numbered": True}
    features = features_of(points)
    assert features.files == ()
    assert features.units == {}
    assert features.time_column is None
    assert files_behind(pd.DataFrame()) == files_behind("a.csv") == ()
