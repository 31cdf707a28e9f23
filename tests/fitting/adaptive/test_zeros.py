"""Zeros under the automatic scale, against fields that are cut off at a known level."""

import numpy as np
import pytest
from scipy import stats
from support import UTM, close, field, layer

import geokrige as gk
from geokrige.inference.censoring import first_pseudo_readings

XY, Z = field(700, 5)


def rain(dry):
    return 100 * np.maximum(Z - np.quantile(Z, dry), 0)


@pytest.mark.parametrize("dry", [0.4, 0.7, 0.9])
def test_the_mean_and_the_chance_of_rain_are_kept(dry, tmp_path):
    values = rain(dry)
    model = gk.fit(XY[:300], values[:300], crs=UTM, adaptive=True)
    found, truth = model.predict(XY[300:], exceedance=0), values[300:]
    assert abs(found.exceedance_0.mean() - (truth > 0).mean()) < 0.05
    assert 0.7 < found.prediction.mean() / truth.mean() < 1.4
    assert np.mean((found.exceedance_0 - (truth > 0)) ** 2) < 0.8 * (truth > 0).var()
    assert not any("gross" in text for text in model.notices)
    again = gk.load(model.save(tmp_path / "rain.json"))
    close(again.predict(XY[300:]).prediction, found.prediction)
    close(again.cross_validate().crps, model.cross_validate().crps)


def test_a_reading_gives_the_moments_of_the_truncated_normal():
    above = stats.norm.ppf(np.linspace(0.6, 1, 4001)[:-1] + 0.00005)
    boundary = stats.norm.ppf(0.6)
    values, noise = first_pseudo_readings(above, 6000, boundary)
    posterior = values[0] / (1 + noise[0]), noise[0] / (1 + noise[0])
    close(posterior, stats.truncnorm.stats(-np.inf, boundary), 1e-3)


def test_each_layer_of_a_pooled_stack_has_its_own_floor():
    table = layer(XY[:150], a=np.exp(Z[:150]), b=np.exp(Z[:150]) - 2)
    maps = gk.krige(table, ["a", "b"], transform="auto", pooled=True, resolution=100, quantiles=0.01)
    assert maps["quantile_0.01"][0].min() >= 0 > maps.prediction[1].min()
