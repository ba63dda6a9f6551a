"""The mean and the Reynolds stresses of a series, in memory that does not grow with it."""

import numpy as np

from jaxgp._command._estimates import Fields
from jaxgp._command._naming import Naming


class Statistics:
    """At fixed points. A frame counts wherever it is not masked."""

    def __init__(self, naming: Naming, size: int) -> None:
        self._naming = naming
        names = [*naming.components, *naming.vorticities]
        self._pairs = {*naming.stresses.values(), *((name, name) for name in names)}
        self._frames, self._count = 0, np.zeros(size, int)
        self._means = {name: np.zeros(size) for name in names}
        self._scatter = {pair: np.zeros(size) for pair in self._pairs}
        self._uncertainty = {pair: np.zeros(size) for pair in self._pairs}

    def add(self, fields: Fields) -> None:
        counts = ~fields["masked"] & np.isfinite(fields[self._naming.components[0]])
        self._frames += 1
        self._count += counts
        count = np.maximum(self._count, 1)
        # Welford's update, in which nothing cancels.
        changes = {n: np.where(counts, fields[n] - mean, 0) for n, mean in self._means.items()}
        for name, change in changes.items():
            self._means[name] += change / count
        for pair in self._pairs:
            first, second = pair
            self._scatter[pair] += changes[first] * changes[second] * (count - 1) / count
            if first == second:
                covariance = fields[f"{first}_deviation"] ** 2
            else:
                covariance = fields[f"covariance_{first}{second}"]
            self._uncertainty[pair] += np.where(counts, covariance, 0)

    def noise_floor(self) -> float:
        """The typical normal stress that a steady flow would show.

        Its fits scatter by about their own variance, and that is added once more.
        """
        is_counted = self._count > 0
        if not is_counted.any():
            return np.nan
        totals = [self._uncertainty[name, name][is_counted] for name in self._naming.components]
        return 2 * float(np.median(totals / self._count[is_counted]))

    def fields(self) -> Fields:
        """A deviation is the standard error of the mean, for independent frames."""
        count = np.where(self._count > 1, self._count, np.nan)
        # The fitted frames scatter less than the true ones, by what each fit is unsure of.
        covariances = {
            pair: self._scatter[pair] / (count - 1) + self._uncertainty[pair] / count
            for pair in self._pairs
        }
        fields = {}
        for name, mean in self._means.items():
            fields[name] = np.where(self._count > 0, mean, np.nan)
            fields[f"{name}_deviation"] = np.sqrt(covariances[name, name] / count)
        fields |= {name: covariances[pair] for name, pair in self._naming.stresses.items()}
        # A few stray vectors in a masked area would pass for the strongest fluctuations.
        is_masked = self._count < max(2, self._frames / 2)
        return fields | {"frames": self._count, "masked": is_masked}
