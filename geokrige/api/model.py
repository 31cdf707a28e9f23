"""A fitted model of one value."""

from __future__ import annotations

from typing import Any, Unpack

import geopandas
import pandas as pd

from geokrige.aliases import Array, FeaturesLike
from geokrige.api.base import ModelBase
from geokrige.api.keywords import BinningKeywords, check_keywords
from geokrige.api.options import binning_options
from geokrige.api.values import EmpiricalVariogram, Weights
from geokrige.mapping.matrices import joint_covariance, kriging_weights
from geokrige.mapping.targets import Targets
from geokrige.model import summary
from geokrige.model.effects import coefficients
from geokrige.model.sample_tables import sample_table
from geokrige.solvers.neighborhoods import Neighborhood
from geokrige.variogram.models import Variogram


class Model(ModelBase):
    """Samples, a trend and a variogram, ready to predict. `geokrige.fit` and `geokrige.load` make one."""

    @property
    def variogram(self) -> Variogram | Any:
        """The variogram, with every parameter known. With a transform it is on that scale.

        It is a `Coregionalization` for co-kriging, and a `SpaceTime` for a space-time model.
        """
        return self._fitted.first.covariance

    @property
    def neighborhood(self) -> Neighborhood:
        """The neighbourhood in use."""
        return self._fitted.first.neighborhood

    @property
    def notices(self) -> tuple[str, ...]:
        """The warnings given while reading and fitting."""
        return self._fitted.first.notices

    @property
    def coefficients(self) -> pd.DataFrame:
        """The trend's ``estimate`` and ``std_error`` by term, in the covariates' own units."""
        terms = coefficients(self._fitted)
        columns = {
            "estimate": [term.estimate for term in terms],
            "std_error": [term.std_error for term in terms],
        }
        return pd.DataFrame(columns, pd.Index([term.term for term in terms], name="term"), dtype=float)

    @property
    def candidates(self) -> pd.DataFrame:
        """The variograms that were fitted and compared, best first."""
        rows = [vars(candidate) for candidate in self._fitted.first.candidates]
        return pd.DataFrame(rows, columns=["variogram", "parameters", "criterion", "converged"])

    @property
    def samples(self) -> geopandas.GeoDataFrame:
        """The samples in use, in the working CRS, with ``value`` and ``error_variance``, by input row."""
        samples = self._fitted.first.samples
        columns = {"value": samples.values.copy(), "error_variance": samples.error_variance.copy()}
        return sample_table(samples, columns)

    def __repr__(self) -> str:
        """Return the summary that the command line prints, with the notices."""
        return summary.table(summary.summary_lines(self._fitted) + summary.labelled("Notices", self.notices))

    def weights(self, targets: FeaturesLike) -> Weights:
        """Return the kriging weights and Lagrange multipliers of point targets, on the transformed scale."""
        return Weights(*kriging_weights(self._fitted.groups[0], Targets(targets, self._fitted)))

    def covariance(self, targets: FeaturesLike) -> Array:
        """Return the joint covariance of the kriging errors at point targets, on the transformed scale."""
        return joint_covariance(self._fitted.groups[0], Targets(targets, self._fitted))

    def empirical_variogram(self, **options: Unpack[BinningKeywords]) -> EmpiricalVariogram:
        """Return the semivariances of the residuals, with the options of `geokrige.empirical_variogram`."""
        check_keywords("empirical_variogram", options, BinningKeywords)
        empirical = self._fitted.first.samples.empirical_variogram(binning_options(**options))
        return EmpiricalVariogram(**vars(empirical))
