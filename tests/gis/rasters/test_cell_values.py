"""A file and every array that is opened from it give the same true values."""

import netCDF4
import numpy as np
import pytest
import rasterio
import rioxarray
import xarray as xr
from raster_support import at, cells, names, notices
from rasterio.enums import ColorInterp
from support import EXPONENTIAL, UTM, close, field, layer, no_notices, write_raster

import geokrige as gk

pytestmark = pytest.mark.filterwarnings("ignore:.*differ across bands", "ignore::xarray.SerializationWarning")

NAN = np.nan
OPENINGS = [{}, {"masked": True}, {"mask_and_scale": True}, {"masked": True, "chunks": 3}]
RAMP = np.arange(0, 2500, 25)


def write_netcdf(path, stored, attrs, form="NETCDF4"):
    """Two equal rows, written without any library's packing."""
    with netCDF4.Dataset(path, "w", format=form) as file:
        for name, values in (("lat", [1, 0]), ("lon", np.arange(len(stored)))):
            file.createDimension(name, len(values))
            file.createVariable(name, "f8", name)[:] = values
        attrs = dict(attrs)
        variable = file.createVariable(
            "v", stored.dtype, ("lat", "lon"), fill_value=attrs.pop("_FillValue", None)
        )
        variable.set_auto_maskandscale(False)
        variable.setncatts(attrs)
        variable[:] = [stored, stored]
    return path


def i1(*values):
    return np.array(values, "i1")


def i2(*values):
    return np.array(values, "i2")


def f4(*values):
    return np.array(values, "f4")


CASES = {
    "fills": (i2(1, -1, -2, -3), {"_FillValue": i2(-1), "missing_value": i2(-2, -3)}, [1, NAN, NAN, NAN]),
    "default fill": (i2(5, -32767), {}, [5, NAN]),
    "default fill, packed": (i2(5, -32767), {"scale_factor": 0.5, "add_offset": 9.0}, [11.5, NAN]),
    "no default beside a fill": (i2(5, -32767), {"_FillValue": i2(0)}, [5, -32767]),
    "no default for bytes": (i1(5, -127), {}, [5, -127]),
    "default float": (f4(5, 9.96921e36), {}, [5, NAN]),
    "range": (i2(-1, 0, 200, 201), {"valid_range": i2(0, 200)}, [NAN, 0, 200, NAN]),
    "minimum": (f4(0.1, 0.09, 7), {"valid_min": f4(0.1)}, [0.1, NAN, 7]),
    "maximum": (f4(0.1, 0.11), {"valid_max": f4(0.1)}, [0.1, NAN]),
    "packed range": (
        i2(0, 100, 101, 254),
        {"valid_range": i2(0, 100), "scale_factor": f4(0.01), "add_offset": f4(3)},
        [3, 4, NAN, NAN],
    ),
    "packed range that cuts most": (
        i2(*RAMP + 5000),
        {"valid_max": i2(5500), "scale_factor": 0.1},
        np.where(RAMP <= 500, RAMP / 10 + 500, NAN),
    ),
    "negative scale": (i2(0, 10, 11), {"valid_range": i2(0, 10), "scale_factor": -2.0}, [0, -20, NAN]),
    "true range": (
        i2(*RAMP),
        {"valid_range": f4(0, 200), "scale_factor": f4(0.1)},
        np.where(RAMP <= 2000, RAMP / 10, NAN),
    ),
    "true range with fractions": (
        i2(-20000, -19000, 0),
        {"valid_range": f4(185.16, 331.16), "scale_factor": f4(0.01), "add_offset": f4(477.5)},
        [277.5, 287.5, NAN],
    ),
    "unsigned": (
        i1(1, -56, -5, -1),
        {"_Unsigned": "true", "_FillValue": i1(-1), "valid_range": i1(0, -6), "scale_factor": 0.5},
        [0.5, 100, NAN, NAN],
    ),
    "unsigned shorts": (i2(1, -2, -1), {"_Unsigned": "true", "_FillValue": i2(-1)}, [1, 65534, NAN]),
}


@pytest.mark.parametrize("form", ["NETCDF4", "NETCDF3_CLASSIC"])
@pytest.mark.parametrize("case", CASES)
def test_cf_attributes(case, form, tmp_path):
    stored, attrs, true = CASES[case]
    path = write_netcdf(tmp_path / "a.nc", stored, attrs, form)
    close(cells(path)[0], true, 1e-4, equal_nan=True)
    for decode in (True, False):
        array = xr.load_dataset(path, mask_and_scale=decode).v
        close(cells(array)[0], true, 1e-4, equal_nan=True)
        close(cells(array.chunk(2))[0], true, 1e-4, equal_nan=True)
    # rioxarray drops a second fill value, takes any range for a packed one, and fails on these bytes.
    lossy = case == "fills" or case.startswith("true range") or (case, form) == ("unsigned", "NETCDF4")
    for opening in [] if lossy else OPENINGS[:3]:
        with rioxarray.open_rasterio(path, **opening) as array:
            close(cells(array)[0], true, 1e-4, equal_nan=True)


@pytest.mark.parametrize("decode", [True, False])
def test_stations_are_decoded_each_variable_by_its_own_attributes(decode):
    places = {"x": ("site", [0.0, 100, 200, 300]), "y": ("site", [0.0, 50, 0, 50])}
    stations = xr.Dataset(
        {
            "a": ("site", i2(10, 30, 999, -1), {"scale_factor": 0.1, "valid_max": i2(500), "_FillValue": -1}),
            "b": ("site", i2(-9, 2, 4, 6), {"add_offset": 100.0, "_FillValue": -9}),
        },
        places,
    )
    stations = xr.decode_cf(stations) if decode else stations
    found = stations.krige(value=["a", "b"], variogram="nugget(1)", resolution=70).prediction
    close(found.mean(["y", "x"]), [2, 104])


def test_a_range_from_before_a_change_of_units_is_ignored_with_a_notice():
    kelvin = xr.DataArray(np.linspace(270, 300, 100).reshape(10, 10), dims=("y", "x"), name="t")
    celsius = (kelvin - 273.15).assign_attrs(valid_range=[180.0, 330.0])
    with pytest.warns(gk.GeokrigeWarning, match="valid range of 't', 180 to 330"):
        close(cells(celsius), celsius)
    with no_notices():
        close(cells(celsius.drop_attrs()), celsius)
        assert np.isnan(cells(xr.full_like(celsius, 999))).all()  # a flag in every cell


@pytest.mark.parametrize("opening", OPENINGS)
def test_scales_offsets_and_units_by_band(opening, tmp_path):
    stored = np.array([[[10, 20], [30, -1]]] * 3, "int16")
    path = write_raster(tmp_path / "a.tif", stored, nodata=-1)
    with rasterio.open(path, "r+") as file:
        file.scales, file.offsets, file.units = [1, 0.1, 2], [0, 5, -1], ["m", "K", "Pa"]
    true = [[6, 7], [8, NAN]]
    with rioxarray.open_rasterio(path, **opening) as array:
        for band in (
            gk.Band(path, 2),
            gk.Band(array, 2),
            array.sel(band=2),
            gk.Band(array.sel(band=[2, 1]), 1),
        ):
            close(cells(band), true, 1e-6, equal_nan=True)
        filled = array.sel(band=2).krige(variogram="nugget(1)")
        assert filled.prediction.units == "K"
        close(filled.prediction, [[6, 7], [8, 7]], 1e-6)
        if not opening.get("mask_and_scale"):
            with pytest.raises(gk.InputError, match="which band it is"):
                cells(array.sel(band=2, drop=True))


@pytest.mark.parametrize(("dtype", "count"), [("uint8", 2), ("int16", 2), ("float32", 3), ("uint16", 5)])
def test_transparent_cells_are_nodata(dtype, count, tmp_path):
    bands = np.array([[[7, 0, 9, 3]]] * (count - 1) + [[[255, 0, 128, 255]]], dtype).repeat(2, axis=1)
    path = write_raster(tmp_path / "a.tif", bands, nodata=3)
    with rasterio.open(path, "r+") as file:
        file.colorinterp = [ColorInterp.gray, *[ColorInterp.undefined] * (count - 2), ColorInterp.alpha]
    with no_notices():
        assert len(names(path)) == count - 1
        close(cells(gk.Band(path))[0], [7, NAN, 9, NAN], equal_nan=True)
        for opening in OPENINGS:
            with rioxarray.open_rasterio(path, **opening) as array:
                assert len(names(array)) == count - 1
                close(cells(array[0, :, ::-1])[0], [NAN, 9, NAN, 7], equal_nan=True)


def test_a_mask_band_holds_for_an_array_until_its_cells_are_changed(tmp_path):
    path = write_raster(tmp_path / "a.tif", np.array([[1, 2], [3, 4]], "int16"))
    with rasterio.open(path, "r+") as file:
        file.write_mask(np.array([[255, 0], [0, 255]], "uint8"))
    with rioxarray.open_rasterio(path) as array:
        array.load()[0, 1, 0] = 8
    close(cells(array), [[1, NAN], [8, 4]], equal_nan=True)


def test_a_measurement_that_is_tagged_as_alpha(tmp_path):
    bands = np.random.default_rng(0).integers(0, 200, (4, 20, 20), "uint8")
    assert (bands[3] == 0).any()
    path = write_raster(tmp_path / "photo.tif", bands)
    with pytest.warns(gk.GeokrigeWarning, match=r"Band\(path, 4\)"):
        assert names(path) == ["photo_1", "photo_2", "photo_3"]
    with no_notices():
        close([cells(gk.Band(path, k)) for k in (1, 2, 3, 4)], bands)
    xy, z = field()
    model = gk.fit(layer(xy, v=z), "v", covariates=gk.Band(path, 4), variogram=EXPONENTIAL)
    close(
        gk.load(model.save(tmp_path / "m.json")).predict(xy + 1).prediction, model.predict(xy + 1).prediction
    )


def test_types_that_are_not_real_numbers(tmp_path):
    path = write_raster(tmp_path / "radar.tif", np.full((2, 2), 3 + 4j, "complex64"))
    assert gk.Grid.like(path).shape == (2, 2)
    with rioxarray.open_rasterio(path) as array:
        for given in (path, array):
            with pytest.raises(gk.InputError, match=r"complex.*abs\(array\)"):
                cells(given)
        close(at(abs(array), [(500, 500)], UTM), 5)
    for values, message in ((np.full((2, 2), "a"), "text"), (np.zeros((2, 2), "M8[s]"), "datetime")):
        with pytest.raises(gk.InputError, match=message):
            cells(xr.DataArray(values, dims=("y", "x")))


def test_a_duration_keeps_the_unit_of_its_file(tmp_path):
    path = write_netcdf(tmp_path / "a.nc", f4(3, 40), {"units": "days"})
    with notices():
        close(cells(xr.load_dataset(path, decode_timedelta=True).v), cells(path))


def test_a_stale_range_that_fits_some_of_the_values():
    def celsius(side):
        axis = np.arange(side) + 0.5
        values = np.linspace(-20.3, 20.3, side**2).reshape(side, side)
        return xr.DataArray(values, {"y": axis, "x": axis}, name="t", attrs={"valid_range": [0.0, 400.0]})

    with pytest.warns(gk.GeokrigeWarning, match="0 to 400, fits only part"):
        filled = celsius(12).where(celsius(12) < 20).krige(variogram=EXPONENTIAL).prediction
    close(filled.to_numpy().ravel()[:-2], celsius(12).to_numpy().ravel()[:-2])
    with pytest.warns(gk.GeokrigeWarning, match="0 to 400, count as missing"):
        celsius(6).krige(variogram=EXPONENTIAL)
