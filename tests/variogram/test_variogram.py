import contextlib
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from oracle import MODELS, semivariances
from pykrige import OrdinaryKriging
from support import close, field

import geokrige as gk
from geokrige.solvers.kernel import Kernel
from geokrige.variogram.models import components_of
from geokrige.variogram.spectra import spectrum


@pytest.mark.parametrize("text", MODELS)
def test_formulas_tables_and_text(text):
    variogram = gk.Variogram.parse(f"nugget(0.2) + {text}")
    h = np.concatenate([[0], np.geomspace(1e-6, 1e5, 4000)])
    lags = np.column_stack([h * np.sin(1.0), h * np.cos(1.0), 0 * h])
    origin = np.zeros((1, 3))
    expected = semivariances(variogram, lags, origin)[:, 0]
    np.testing.assert_allclose(variogram(h, angle=np.degrees(1.0)), expected, 1e-12, 1e-12)
    np.testing.assert_allclose(
        0.2 - Kernel.of(variogram).cross(lags, origin, 0.0)[1:, 0], expected[1:], 1e-12, 1e-12
    )
    assert gk.Variogram.parse(str(variogram)) == variogram == pickle.loads(pickle.dumps(variogram))


@pytest.mark.parametrize("text", MODELS[:-1])
def test_spectrum_gives_back_the_variogram(text):
    structure = gk.Variogram.parse(text)
    scale = structure.scale or 1
    k, mass, dimension = spectrum(components_of(structure)[0], 1000 / scale)
    random = np.random.default_rng(0)
    directions = random.normal(size=(20_000, dimension))
    cosines = np.quantile(
        np.abs(directions[:, 0]) / np.linalg.norm(directions, axis=1), (np.arange(100) + 0.5) / 100
    )
    for h in (5.0, 40.0, 300.0):
        waves = (1 - np.cos(np.outer(k * h / scale, cosines))).mean(axis=1)
        semivariance = mass @ waves * (structure.psill or structure.slope)
        assert semivariance == pytest.approx(structure(h), rel=0.04)


@pytest.mark.parametrize(
    "structure",
    [
        gk.Exponential(1, range=90),
        gk.Gaussian(1, range=90),
        gk.Stable(psill=1, range=90, alpha=0.7),
        gk.Matern(psill=1, range=90, nu=2.2),
    ],
)
def test_range_is_where_correlation_falls_to_exp_minus_three(structure):
    close(structure(90), 1 - np.exp(-3))


def test_python_and_text_agree():
    built = gk.Nugget(0.05) + gk.Spherical(psill=0.59, range=900)
    assert str(built) == "nugget(0.05) + spherical(psill=0.59, range=900)"
    assert built == gk.Variogram.parse(" Nugget( 5e-2 )+SPHERICAL(0.59, scale=9e+2) ")
    assert (built.nugget, built.sill, built.complete) == (0.05, 0.64, True)
    assert not gk.Variogram.parse("nugget + matern(nu=1.5)").complete
    with pytest.raises(AttributeError):
        built.structures = ()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("sperical", "Did you mean 'spherical'"),
        ("spherical(rang=3)", "Did you mean 'range'"),
        ("spherical(range=1, scale=1)", "not both"),
        ("spherical(1, 2)", "Name the parameters"),
        ("spherical(psill=-1)", "at least 0"),
        ("spherical(ratio=2)", "minor range over the major"),
        ("hole(range=3)", "no parameter 'range'"),
        ("power(1, 2)", "below 2"),
        ("nugget(1e999)", "finite"),
        ("nugget + nugget", "one nugget"),
        ("nugget +", "at its end"),
        ("__import__('os')", "no variogram model"),
        ("linear+" * 2000, "limit is 10,000"),
    ],
)
def test_refusals(text, message):
    with pytest.raises(gk.InputError, match=message):
        gk.Variogram.parse(text)


WORDS = "nugget matern power stable hole ( ) ( ) , , + = = psill range scale nu alpha ratio angle"
WORDS += " self auto 0 1 .5 -2 1e308 1e-320 nan"


@settings(max_examples=1500)
@given(st.text(max_size=40) | st.lists(st.sampled_from(WORDS.split()), max_size=14).map("".join))
def test_any_text_parses_or_is_refused(text):
    with contextlib.suppress(gk.GeokrigeError):
        variogram = gk.Variogram.parse(text)
        assert gk.Variogram.parse(str(variogram)) == variogram


@pytest.mark.parametrize(
    ("name", "parameters"),
    [
        ("spherical", [1.2, 400, 0.2]),
        ("exponential", {"psill": 1, "range": 400, "nugget": 0.2}),
        ("gaussian", {"sill": 1.2, "range": 400, "nugget": 0.2}),
        ("power", [0.01, 1.2, 0.2]),
        ("linear", [0.01, 0.2]),
    ],
)
@pytest.mark.parametrize("scaling", [3.0, 0.5])
def test_pykrige_parameters_give_pykrige_s_map(name, parameters, scaling):
    xy, z = field()
    targets = field(20, 1)[0]
    turned = {"anisotropy_scaling": scaling, "anisotropy_angle": 25}
    expected = OrdinaryKriging(*xy.T, z, name, parameters, **turned).execute("points", *targets.T)
    predicted = gk.fit(xy, z, variogram=gk.Variogram.from_pykrige(name, parameters, **turned)).predict(
        targets
    )
    close([predicted.prediction, predicted.variance], expected, 1e-7)


@pytest.mark.parametrize(
    ("name", "shape"),
    [
        ("Exponential", {}),
        ("Gaussian", {}),
        ("Matern", {"nu": 1.7}),
        ("Stable", {"alpha": 1.2}),
        ("Spherical", {}),
        ("Circular", {}),
        ("Cubic", {}),
    ],
)
@pytest.mark.parametrize("anis", [0.4, 2.0])
def test_gstools_models_keep_their_semivariances(name, shape, anis):
    import gstools

    parameters = {"var": 2.0, "len_scale": 300, "nugget": 0.1, "anis": anis, "angles": 0.5, **shape}
    model = getattr(gstools, name)(dim=2, **parameters)
    lags = field()[0] - 500
    for converted in (gk.Variogram.from_gstools(model), gk.Variogram.from_gstools(name, **parameters)):
        close(semivariances(converted, lags, np.zeros((1, 2)))[:, 0], model.vario_spatial(lags.T))


def test_gstat_arguments_give_the_reference_models():
    assert gk.Variogram.from_gstat(0.7, "Exp", 600, 0.03, anis=(30, 0.4)) == gk.Variogram.parse(
        "nugget(0.03) + exponential(psill=0.7, range=1800, angle=30, ratio=0.4)"
    )
    assert gk.Variogram.from_gstat(0.002, "Pow", 0.8, 0.04) == gk.Nugget(0.04) + gk.Power(0.002, 0.8)
    with pytest.raises(gk.InputError, match="Bes"):
        gk.Variogram.from_gstat(1, "Bes", 1)
