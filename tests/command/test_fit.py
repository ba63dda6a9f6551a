"""Fits against a flow in closed form. Those with walls are in examples/test_own_table.py."""

import warnings

import numpy as np
import pytest
import sympy as sp

from jaxgp._command import _solving
from jaxgp._command._trust import check_sign, fit_rival

FREE = _solving.Model(sp.symbols("x y"), (), False, np.array([[-1.0, 1], [-1, 1]]))


def cells(X):
    x, y = 2 * X.T
    return np.stack([np.sin(x) * np.cos(y), -np.cos(x) * np.sin(y)], axis=1)


def readings(count):
    rng = np.random.default_rng(0)
    X = rng.uniform(-1, 1, (count, 2))
    return X, cells(X) + rng.normal(0, 0.01, X.shape)


def test_image_coordinates_are_noticed():
    X, Y = readings(30)
    with warnings.catch_warnings(action="error"):
        check_sign(FREE, X, Y, ["u", "v"], fit_rival(FREE, X, Y))
    Y *= [1, -1]
    with pytest.warns(UserWarning, match="Flipping the sign of 'v'"):
        check_sign(FREE, X, Y, ["u", "v"], fit_rival(FREE, X, Y))


@pytest.mark.filterwarnings("ignore:.*Spectral")
def test_a_large_file_is_fitted_whole_without_its_outliers(monkeypatch):
    monkeypatch.setattr(_solving, "_SAMPLE", 30)
    monkeypatch.setattr(_solving, "_FUNCTIONS", {2: 128})
    X, Y = readings(1500)
    Y[[7, 700]] += 0.5
    assert "Spectral(128)" in _solving.solver_for(X)
    result = FREE.fit(X, Y, outliers=True)
    np.testing.assert_array_equal(np.flatnonzero(result.outliers[0]), [7, 700])
    # Thirty readings alone could not get so far below the noise.
    assert np.std(result.posterior.mean(X) - cells(X)) < 0.004
