"""Small files for the readers' tests, and what reading them says."""

import pytest

import geokrige as gk


def write(folder, text, name="a.csv", encoding="utf-8"):
    (folder / name).write_bytes(text.encode(encoding))
    return folder / name


def said(points):
    return " ".join(points.attrs["notices"])


def xy(points):
    return points.get_coordinates().to_numpy().tolist()


def columns(points):
    table = points.drop(columns="geometry").astype(object)
    return table.where(table.notna(), None).to_dict("list")


def refused(match):
    return pytest.raises(gk.InputError, match=match)
