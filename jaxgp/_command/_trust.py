"""Which model the readings prefer, how well it predicts them, and what speaks against it."""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

import jaxgp as jg
from jaxgp._command._domain import Domain
from jaxgp._command._estimates import estimate
from jaxgp._command._frames import has_value
from jaxgp._command._model import Fit, Measured, Model
from jaxgp._command._progress import say
from jaxgp._errors import warn
from jaxgp._models._leave_one_out import LeaveOneOut

# A rival fits far better if its log likelihood is higher by this much, and by this much a value.
_FAR_BETTER, _PER_VALUE = 10.0, 0.02
# The outliers speak against the walls if a model without them explains so many, and such a share.
_LEAST_EXPLAINED, _SHARE_EXPLAINED = 3, 0.02
# So many rows show a wrong sign, and are fitted exactly in seconds.
_SIGN_SAMPLE = 256
# Beyond so many readings, the walls are compared with their rival on a sample.
_MOST_FOR_RIVAL, _WALL_SAMPLE = 20_000, 2000
# Its knots are too coarse for a thin boundary layer, which costs true walls up to 0.1 a value.
_PER_SAMPLED_VALUE = 0.2
# A divergence is beyond doubt if its rms is so many of its own deviations, and changes the
# velocity between neighbours by this share of the noise. A smooth mode can pass the first alone.
_LEAST_DEVIATIONS, _LEAST_OF_NOISE = 0.7, 0.03
_MOST_GRADIENTS = 10_000
# A wrong sign is suspected if flipping it leaves at most this share of the divergence.
_MOST_LEFT_BY_FLIP = 0.7


def choose_and_check(
    model: Model, readings: Measured, domain: Domain, *, may_be_plane: bool, in_series: bool
) -> Fit:
    """Fit the model and its rivals, and report."""
    # Walls cost most of a small fit, so they come last. A large fit is too long to repeat for them.
    is_large = readings.size > _MOST_FOR_RIVAL
    fit = (model if is_large else model.but(walls=())).fit(readings)
    # A dense fit takes long, and its own divergence mostly makes the plane one needless.
    is_dense = model.splines is not None
    gradients = functools.cache(lambda: _Gradients.of(fit, domain, in_series))
    if may_be_plane and not (is_dense and gradients().is_divergent):
        plane = fit.model.but(through_plane=False).fit(readings)
        fit = fit if _is_far_better(fit, plane) else plane
    # A wrong sign shows as a divergence, so it is ruled out where one was sought in vain.
    if gradients().is_better_flipped if fit.model.through_plane else not may_be_plane:
        _check_signs(fit, [*domain.naming.headers.values()])

    if not model.walls:
        _report_scores("Without walls", fit, fit.outliers)
        return fit
    if is_large:
        _report_scores("With walls", fit, fit.outliers)
        sample = _sample(fit, _WALL_SAMPLE)
        # By default the knots would follow the grid, which the sample does not fill.
        splines = jg.Splines(spacing=_mean_spacing(sample.X))
        rival = fit.model.but(splines=splines, noise_correlation=0.0, outliers=False)
        _check_walls(rival.fit(sample), rival.but(walls=()).fit(sample), _PER_SAMPLED_VALUE)
        return fit
    walled = fit.model.but(walls=model.walls).fit(readings)
    left_out = walled.outliers | fit.outliers
    _report_scores("With walls", walled, left_out)
    _report_scores("Without walls", fit, left_out)
    _check_walls(walled, fit)
    return walled


def _sample(fit: Fit, count: int) -> Measured:
    """Of the rows that the fit used."""
    rows = np.flatnonzero(has_value(fit.readings.Y) & ~fit.outliers)
    return fit.readings.rows(np.sort(np.random.default_rng(0).permutation(rows)[:count]))


class _Gradients(NamedTuple):
    """What a through-plane fit shows without any rival."""

    is_divergent: bool
    # Whether negating a component would take away much of the divergence.
    is_better_flipped: bool

    @classmethod
    def of(cls, fit: Fit, domain: Domain, in_series: bool) -> "_Gradients":
        X = fit.readings.X[has_value(fit.readings.Y) & ~fit.outliers]
        # With the arguments of the outputs, whose compiled program this then shares.
        (fields,) = estimate(
            fit.result.posterior,
            fit.model,
            domain,
            {"rows": X[:: 1 + len(X) // _MOST_GRADIENTS]},
            with_covariances=in_series,
        ).values()
        divergence, stretching = _rms(fields["divergence"]), _rms(fields["stretching"])
        in_deviations = _rms(fields["divergence"] / fields["divergence_deviation"])
        in_noise = divergence / domain.naming.to_rate * _mean_spacing(X) / fit.noise
        is_divergent = in_deviations > _LEAST_DEVIATIONS and in_noise > _LEAST_OF_NOISE
        return cls(is_divergent, stretching < _MOST_LEFT_BY_FLIP * divergence)


def _mean_spacing(X: np.ndarray) -> float:
    return float((np.ptp(X, axis=0).prod() / len(X)) ** (1 / X.shape[1]))


def _rms(values: np.ndarray) -> float:
    return float(np.sqrt(np.nanmean(values**2)))


def _report_scores(name: str, fit: Fit, left_out: np.ndarray) -> None:
    Y = fit.readings.without(left_out).Y
    scores = LeaveOneOut.of(Y, *fit.leave_one_out)
    error, size = float(scores.rmse), _rms(Y)
    say(
        f"{name}: leave-one-out error {error:.3g} ({error / size:.1%} of the readings' rms), "
        f"coverage {float(scores.coverage):.0%} of the 95% band, "
        f"log likelihood {fit.log_likelihood(left_out):.1f}"
    )


def _check_walls(walled: Fit, free: Fit, per_value: float = _PER_VALUE) -> None:
    """A wrong wall can pass by having its witnesses left out."""
    explained = np.sum(walled.outliers & ~free.outliers) - np.sum(free.outliers & ~walled.outliers)
    if _is_far_better(free, walled, per_value):
        evidence = "the model without them fits far better"
    elif explained >= max(_LEAST_EXPLAINED, _SHARE_EXPLAINED * walled.readings.size):
        evidence = f"{explained} of the outliers agree with the model without them"
    else:
        return
    advice = "Check their place and units, and whether one is a --slip-wall or a --moving-wall."
    if len(walled.model.coords) == 3:
        advice = "Check their place and units. In 3-D no net flow passes through a pipe: use "
        advice += "--axisymmetric."
    warn(f"The readings speak against the walls: {evidence}. {advice}")


def _check_signs(as_given: Fit, headers: Sequence[str]) -> None:
    """Warn if the readings are better off with a component negated."""
    model = as_given.model.but(walls=(), outliers=False)
    readings, dimension = as_given.readings.without(as_given.outliers), len(model.coords)
    if readings.size > _SIGN_SAMPLE:
        X, Y, _ = _sample(as_given, _SIGN_SAMPLE)
        readings = Measured(X, Y[:, :dimension])
        model = model.but(splines=None, noise_correlation=0.0)
        as_given = model.fit(readings)
    # In a plane, negating either component is the same but for the sense of the whole flow.
    signs = 1 - 2 * np.eye(readings.Y.shape[1])
    axes = [1] if dimension == 2 else [0, 1, 2]
    flipped = {axis: model.fit(readings._replace(Y=readings.Y * signs[axis])) for axis in axes}
    axis = max(flipped, key=lambda axis: float(flipped[axis].result.log_marginal_likelihood))
    # A flipped vortex is a source, which flow through the plane explains just as well.
    is_tied = model.through_plane and not _is_far_better(as_given, flipped[axis])
    if not (is_tied or _is_far_better(flipped[axis], as_given)):
        return
    positions, components = headers[:dimension], headers[dimension:]
    message = (
        f"Flipping the sign of {components[axis]!r} fits far better without a divergence. That "
        "happens with image coordinates, where an axis points down but the velocity is counted "
        f"up. If so, pass --velocity {_negated(components, axis)}, or else --position "
        f"{_negated(positions, axis)}."
    )
    if dimension == 2:
        message += (
            f" The readings cannot tell this from a wrong sign of {components[0]!r} or "
            f"{positions[0]!r}, so check which way the flow goes."
        )
    warn(message)


def _negated(names: Sequence[str], axis: int) -> str:
    typed = ("-" * (place == axis) + name for place, name in enumerate(names))
    return " ".join(name if name.lstrip("-").isidentifier() else f'"{name}"' for name in typed)


def _is_far_better(rival: Fit, fit: Fit, per_value: float = _PER_VALUE) -> bool:
    """On the rows that both kept."""
    left_out = rival.outliers | fit.outliers
    gain = rival.log_likelihood(left_out) - fit.log_likelihood(left_out)
    values = np.sum(~np.isnan(fit.readings.without(left_out).Y))
    return gain > max(_FAR_BETTER, per_value * values)
