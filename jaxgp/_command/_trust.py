"""How far a fit can be trusted: its scores, and what speaks against it."""

import warnings

import numpy as np

from jaxgp._command._progress import say
from jaxgp._command._solving import Model, sample_rows
from jaxgp._errors import warn
from jaxgp._fitting._result import FitResult

# A rival fits far better if its log likelihood is higher by this much, and by this much a value.
_FAR_BETTER, _PER_VALUE = 10.0, 0.02
# The outliers speak against the walls if a model without them explains so many, and such a share.
_LEAST_EXPLAINED, _SHARE_EXPLAINED = 3, 0.02


def report_scores(name: str, result: FitResult) -> None:
    (scores,), (readings,) = result.posterior.leave_one_out(), result.observations
    assert scores is not None
    error, size = float(scores.rmse), np.sqrt(np.nanmean(np.asarray(readings.Y) ** 2))
    say(
        f"{name}: leave-one-out error {error:.3g} ({error / size:.1%} of the readings' rms), "
        f"coverage {float(scores.coverage):.0%} of the 95% band, "
        f"log likelihood {float(result.log_marginal_likelihood):.1f}"
    )


def fit_rival(model: Model, X: np.ndarray, Y: np.ndarray) -> FitResult:
    """The model without walls. Nothing of it is written, so its warnings concern nobody."""
    with warnings.catch_warnings(action="ignore"):
        return model.without_walls().fit(X, Y)


def check_walls(result: FitResult, rival: FitResult, X: np.ndarray, Y: np.ndarray) -> None:
    """`Y` has the outliers too: a wrong wall can pass by having its witnesses left out."""
    is_out = np.asarray(result.outliers[0])
    explained = 0
    if is_out.sum() >= (enough := max(_LEAST_EXPLAINED, _SHARE_EXPLAINED * len(X))):
        mean, variance = map(np.asarray, rival.posterior.predict(X[is_out]))
        variance = variance + np.asarray(rival.observations[0].noise_variance)
        explained = np.sum(~((Y[is_out] - mean) ** 2 > 9 * variance).any(axis=1))
    if _is_far_better(rival, result):
        evidence = "the model without them fits far better"
    elif explained >= enough:
        evidence = f"{explained} of the outliers agree with the model without them"
    else:
        return
    advice = "Check their place and units, and whether one slips or moves."
    if X.shape[1] == 3:
        advice += (
            " In 3-D no net flow passes through a pipe: use --axisymmetric, or jaxgp.flow with "
            "centrelines."
        )
    warn(f"The readings speak against the walls: {evidence}. {advice}")


def check_sign(
    model: Model, X: np.ndarray, Y: np.ndarray, names: list[str], known: FitResult
) -> None:
    """Warn if the second component has the wrong sign. `known` is the fit without walls."""
    rows = sample_rows(Y)
    as_given = known if len(rows) == len(Y) else fit_rival(model, X[rows], Y[rows])
    flipped = fit_rival(model, X[rows], Y[rows] * np.where(np.arange(Y.shape[1]) == 1, -1, 1))
    if _is_far_better(flipped, as_given):
        warn(
            f"Flipping the sign of {names[1]!r} fits far better. That happens with image "
            f"coordinates, where {model.coords[1]} points down but the velocity is counted up. "
            "If so, change the sign of one of those two columns, and run again."
        )


def _is_far_better(rival: FitResult, result: FitResult) -> bool:
    gain = float(rival.log_marginal_likelihood) - float(result.log_marginal_likelihood)
    values = np.sum(~np.isnan(np.asarray(result.observations[0].Y)))
    return gain > max(_FAR_BETTER, _PER_VALUE * values)
