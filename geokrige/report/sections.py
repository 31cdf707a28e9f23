"""The sections of a model's report, as markup. One that does not apply to a model is an empty string."""

from __future__ import annotations

from typing import NamedTuple

from geokrige.mapping.preview import Preview
from geokrige.model.effects import Coefficient, Effect
from geokrige.model.layer import Layer
from geokrige.model.summary import covariance_texts
from geokrige.model.validation.calibration import Calibration
from geokrige.model.validation.cross_validation import KEEPS_SECONDARIES, CrossValidation
from geokrige.report.map_plots import map_figure
from geokrige.report.markup import image, note, number, paragraph, side_by_side, table
from geokrige.report.plots import blank_axes, blank_figure
from geokrige.report.trend_plots import effects_figure
from geokrige.report.validation_plots import coverage_figure, validation_plot
from geokrige.report.variogram_plots import cross_variogram_figure, model_variogram_plot
from geokrige.report.variograms import CrossVariograms, ModelVariograms, SpaceTimeVariogram


class Score(NamedTuple):
    """How the page shows one of a cross-validation's scores."""

    attribute: str
    label: str
    spec: str
    meaning: str
    has_units: bool = True

    def text(self, result: CrossValidation) -> str:
        """Return this score of a result, in its format. What is only rounding error is shown as zero."""
        value = getattr(result, self.attribute)
        if self.has_units and (
            result.rmse == 0 or abs(value) < 1e-12 * result.points["observed"].abs().max()
        ):
            value = 0
        return number(value, self.spec)


SCORES = (
    Score("rmse", "RMSE", ".4g", "root mean square error"),
    Score("mae", "MAE", ".4g", "mean absolute error"),
    Score("bias", "Bias", ".3g", "predicted minus observed"),
    Score("r2", "R²", ".3f", "share of variance explained", has_units=False),
    Score("crps", "CRPS", ".4g", "error of the whole distribution"),
    Score("coverage", "Coverage", ".1%", "within the 95% interval", has_units=False),
)


def maps(preview: Preview | str) -> str:
    """Show the prediction and the variance, or say why there are no maps."""
    if isinstance(preview, str):
        return paragraph(preview)
    return image(map_figure(preview, blank_figure()), "Prediction and variance maps")


def local_variance(preview: Preview | None) -> str:
    """Show where the errors are larger and smaller than the variogram says."""
    if preview is None:
        return ""
    return image(map_figure(preview, blank_figure()), "The local variance")


def choices(layer: Layer) -> str:
    """List what adaptive kriging chose, and what each choice gained."""
    if not layer.choices:
        return ""
    rows = [
        (choice.option.capitalize(), choice.outcome, "" if choice.gain is None else f"{choice.gain:.1%}")
        for choice in layer.choices
    ]
    explanation = "The gain is the fall in the leave-one-out CRPS, the error of the whole distribution."
    return table(rows, ("What", "Chosen", "Gain")) + note(explanation)


def variogram(layer: Layer, variograms: ModelVariograms | str) -> str:
    """Show the variogram beside the candidates that it was chosen from, or say why there is none."""
    if isinstance(variograms, str):
        return paragraph(variograms)
    if isinstance(variograms, SpaceTimeVariogram):
        explanation = (
            "Dots are the residuals' semivariances at each time lag, and those at distance zero are of one "
            "station. "
        )
    else:
        explanation = (
            "Dots are the residuals' semivariances, larger with more pairs. If the model is right, those of "
            "all directions fall within the grey band nine times in ten. "
        )
    explanation += (
        "A fitted model maximises the restricted likelihood, not its closeness to the dots. The criterion is "
        "the deviance plus a penalty for parameters and smoothness, less the winner's; a gap under 2 means "
        "little."
    )
    picture = image(model_variogram_plot(variograms, blank_axes()), "The empirical variogram and the model")
    return side_by_side(picture + note(explanation), _candidates(layer))


def _candidates(layer: Layer) -> str:
    """List the covariance models that were compared, or name the one that was given."""
    if not layer.candidates:
        return paragraph(str(layer.covariance))
    rows = []
    for candidate in layer.candidates:
        text = "; ".join(covariance_texts(candidate.variogram, ".3g"))
        if not candidate.converged:
            text += " (not converged)"
        rows.append((text, f"{candidate.criterion:.1f}"))
    return table(rows, ("Candidates compared", "Criterion"))


def cross_variograms(variograms: CrossVariograms | None) -> str:
    """Show how each secondary varies, by itself and with the primary."""
    if variograms is None:
        return ""
    return image(cross_variogram_figure(variograms), "Direct and cross-variograms")


def coefficients(terms: list[Coefficient]) -> str:
    """List the trend's terms, or say that it has none."""
    if not terms:
        return paragraph("The mean is known, so none is estimated.")
    rows = [(term, f"{estimate:.6g}", number(error, ".3g")) for term, estimate, error in terms]
    return table(rows, ("Term", "Estimate", "Standard error"))


def effects(layer: Layer, covariate_effects: list[Effect]) -> str:
    """Show what each covariate adds to the trend."""
    if not covariate_effects:
        return ""
    explanation = (
        "What each covariate adds to the trend, against its average, with two standard errors. The largest "
        "come first, twelve at most."
    )
    if layer.samples.transform.name:
        explanation += f" The scale is the transform's: {layer.samples.transform.name}."
    return image(effects_figure(covariate_effects), "The effect of each covariate") + note(explanation)


def validation(result: CrossValidation | str, uses_secondaries: bool) -> str:
    """Show observed against predicted values beside the scores, or say why there are none."""
    if isinstance(result, str):
        return paragraph(result)
    picture = image(validation_plot(result, blank_axes()), "Observed against predicted values")
    scores = table((score.label, score.text(result), score.meaning) for score in SCORES)
    explanation = "Each sample is predicted from the others. The variogram is not refitted."
    if uses_secondaries:
        explanation += f" {KEEPS_SECONDARIES}"
    return side_by_side(picture, scores + note(explanation))


def coverage(calibration: Calibration | None, layers: list[Layer]) -> str:
    """Show how often the intervals held."""
    if calibration is None:
        return ""
    explanation = "Dots below the grey mean intervals that are too narrow, beyond what chance explains."
    if any(choice.option == "zeros" for layer in layers for choice in layer.choices):
        explanation += " A zero lies within every interval that reaches zero, so many zeros lift the dots."
    return image(coverage_figure(calibration), "Coverage by level and by fifth") + note(explanation)
