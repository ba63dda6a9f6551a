"""The problems on which `bench.solutions` scores `solutions`. Each maps a seed to a `Problem`."""

import dataclasses
import os
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import sympy as sp
from scipy import fft, io, sparse, special

import jaxgp as jg

x, y, z, t = sp.symbols("x y z t")
rate = sp.Symbol("rate", positive=True)
dx, dy = jg.partials(x, y)
LAPLACIAN = dx**2 + dy**2
UNIT_SQUARE = [(0, 1), (0, 1)]


@dataclasses.dataclass
class Problem:
    prior: jg.GP
    # Independent components with every term of the mean that `prior` has: one RBF, and one Matérn.
    unconstrained: Sequence[jg.GP]
    readings: jg.Observations
    X: np.ndarray
    Y: np.ndarray
    # Whether `Y` holds measurements, whose band includes the noise.
    is_noisy: bool = False
    # Of these and `prior`, the one that gives the readings the highest likelihood is scored.
    alternatives: Sequence[jg.GP] = ()


def _problem(A, bounds, readings, test, *, kernel=None, mean=None, params=None, **options):
    """`mean` lists symbols, which start from zero."""
    levels = dict.fromkeys(mean or (), 0)
    prior = jg.solutions(
        A, bounds, kernel=kernel, mean=mean, params=levels | (params or {}), **options
    )
    identity = jg.operators.identity(prior.operator.coords, readings[1].shape[1])
    rough = jg.Matern(2.5) if kernel is None else jg.Matern(2.5, lengthscale=kernel.lengthscale)
    plain = [jg.GP(k, identity, mean=mean, params=levels) for k in (kernel or jg.RBF(), rough)]
    return Problem(prior, plain, jg.Observations(*readings), *test, is_noisy=mean is not None)


def _grid(*sides):
    return np.stack(np.meshgrid(*sides, indexing="ij"), axis=-1).reshape(-1, len(sides))


def _grid_in(bounds, count):
    return _grid(*(np.linspace(low, high, count) for low, high in bounds))


def _scattered(truth, bounds, count, noise, seed, allowed=None):
    rng = np.random.default_rng(seed)
    X = rng.uniform(*np.transpose(bounds), size=(count * (2 if allowed else 1), len(bounds)))
    X = X[allowed(X)][:count] if allowed else X
    return X, truth(X) + noise * rng.normal(size=truth(X).shape)


def _some_of(X, Y, count, seed):
    chosen = np.random.default_rng(seed).permutation(len(X))[:count]
    return X[chosen], Y[chosen]


def _box_of(X):
    return np.stack([X.min(axis=0), X.max(axis=0)], axis=1)


def _as_function(expressions, coords):
    function = sp.lambdify(coords, list(expressions))
    return lambda X: np.stack(function(*X.T), axis=1)


def _data(name):
    return Path(os.environ["JAXGP_DATA"], name)


def magnetic(seed, faces=None):
    survey = io.loadmat(_data("dataSet14.mat"), squeeze_me=True, struct_as_record=False)
    X, Y = survey["data_obj"][1].pos[:-1], survey["data_obj"][1].mag[:-1]
    train, test, _ = np.split(np.random.RandomState(seed).permutation(len(X)), [500, 1500])
    A = jg.operators.curl((x, y, z)).vstack(jg.operators.divergence((x, y, z)))
    parts = (X[train], Y[train]), (X[test], Y[test])
    return _problem(A, _box_of(X), *parts, mean=sp.symbols("b:3"), faces=faces)


def magnetic_with_faces(seed):
    return magnetic(seed, faces=np.ones((3, 2)))


def _heat_equation():
    dx, dt = jg.partials(x, t)
    return dt - rate * dx**2


def rod(seed):
    table = np.loadtxt(_data("rod.csv"), delimiter=",", skiprows=1)
    X, Y = _some_of(table[:, :2], table[:, 2:], 1040, seed)
    parts, kernel = ((X[:40], Y[:40]), (X[40:], Y[40:])), jg.RBF(lengthscale=[1, 1])
    level, box = [sp.Symbol("level")], _box_of(table[:, :2])
    return _problem(_heat_equation(), box, *parts, kernel=kernel, mean=level, params={rate: 30})


def logarithm(seed):
    bounds = [(0.01, 0.5)] * 2
    X = _grid_in(bounds, 100)
    Y = np.log(np.linalg.norm(X, axis=1, keepdims=True))
    on_edge = np.isin(X, bounds[0]).any(axis=1)
    return _problem(LAPLACIAN, bounds, (X[on_edge], Y[on_edge]), (X, Y))


def laplace(seed, cells=64, num_nodes=None):
    """The five-point stencil on cells, with the wall's value midway to a ghost cell."""
    side = (np.arange(cells) + 0.5) * 2 * np.pi / cells
    at_wall = np.isin(np.arange(cells), [0, cells - 1]) * 1.0
    second = sparse.diags([1.0, -2 - at_wall, 1.0], [-1, 0, 1], shape=(cells, cells))
    walls = np.outer(at_wall, np.sin(side)) + np.outer(np.sin(side), at_wall)
    Y = sparse.linalg.spsolve(sparse.kronsum(second, second, "csc"), -2 * walls.ravel())[:, None]
    X = _grid(side, side)
    bounds, readings = [(0, 2 * np.pi)] * 2, _some_of(X, Y, 50, seed)
    return _problem(LAPLACIAN, bounds, readings, (X, Y), num_nodes=num_nodes)


def laplace_by_likelihood(seed):
    alternatives = [laplace(seed, num_nodes=count).prior for count in (1, 2, 4, 8, 16)]
    return dataclasses.replace(laplace(seed), alternatives=alternatives)


def membrane(seed, cells=64):
    """A bump released from rest between free edges, on the five-point stencil, exact in time."""
    side, times = (np.arange(cells) + 0.5) * 2 / cells - 1, np.linspace(0, 3, 31)
    bump = np.exp(-10 * np.add.outer((side - 0.25) ** 2, (side - 0.35) ** 2))
    squares = (cells * np.sin(np.pi * np.arange(cells) / (2 * cells))) ** 2
    phases = np.sqrt(np.add.outer(squares, squares))[..., None] * times
    Y = fft.idctn(fft.dctn(bump)[..., None] * np.cos(phases), axes=(0, 1)).reshape(-1, 1)
    X, (dx, dy, dt) = _grid(side, side, times), jg.partials(x, y, t)
    parts = _some_of(X, Y, 512, seed), (X[::13], Y[::13])
    return _problem(dt**2 - dx**2 - dy**2, [(-1, 1), (-1, 1), (0, 3)], *parts)


def helmholtz(seed):
    def truth(X):
        near, far = (8 * np.linalg.norm(X - c, axis=1) for c in ([-0.3, 0.4], [0.8, 0.9]))
        return 3 * (special.y0(near) + special.j0(far))[:, None]

    readings, X = _scattered(truth, UNIT_SQUARE, 30, 0.01, seed), _grid_in(UNIT_SQUARE, 41)
    return _problem(LAPLACIAN + rate**2, UNIT_SQUARE, readings, (X, truth(X)), params={rate: 6})


def heat(seed):
    truth = _as_function([sp.exp(-(sp.pi**2) * t / 10) * sp.sin(sp.pi * x)], (x, t))
    readings, X = _scattered(truth, UNIT_SQUARE, 25, 0.01, seed), _grid_in(UNIT_SQUARE, 21)
    options = {"kernel": jg.RBF(lengthscale=[1, 1]), "params": {rate: 1}}
    return _problem(_heat_equation(), UNIT_SQUARE, readings, (X, truth(X)), **options)


def kirsch(seed, holes=(((0, 0), 1),)):
    """The stresses round a unit hole in a sheet under unit tension along x."""
    squared = x**2 + y**2
    airy = (squared - sp.log(squared) - (squared - 1) ** 2 * (x**2 - y**2) / squared**2) / 4
    truth = _as_function([airy.diff(y, 2), airy.diff(x, 2), -airy.diff(x, y)], (x, y))
    A, bounds = [[dx, 0, dy], [0, dy, dx], [LAPLACIAN, LAPLACIAN, 0]], [(-3, 3)] * 2

    def in_sheet(X):
        return np.hypot(*X.T) >= 1

    readings, X = _scattered(truth, bounds, 30, 0.01, seed, in_sheet), _grid_in(bounds, 41)
    return _problem(A, bounds, readings, (X[in_sheet(X)], truth(X[in_sheet(X)])), holes=holes)


def kirsch_without_the_hole(seed):
    return kirsch(seed, holes=())


def stokes(seed):
    """The flow from two point forces outside the square. The pressure is not measured."""
    stream = 0
    for (a, b), (along, up) in [((-0.3, 0.3), (1, 0.5)), ((0.7, 1.4), (-0.5, 1))]:
        stream += (along * (y - b) - up * (x - a)) * sp.log((x - a) ** 2 + (y - b) ** 2) / 2
    truth = _as_function([stream.diff(y), -stream.diff(x)], (x, y))
    readings, X = _scattered(truth, UNIT_SQUARE, 30, 0.05, seed), _grid_in(UNIT_SQUARE, 41)
    A = [[LAPLACIAN, 0, -dx], [0, LAPLACIAN, -dy], [dx, dy, 0]]
    problem = _problem(A, UNIT_SQUARE, readings, (X, truth(X)))
    return dataclasses.replace(problem, prior=problem.prior.pushforward([[1, 0, 0], [0, 1, 0]]))


def maxwell(seed):
    """Five plane waves in a vacuum, with all six components measured."""
    wavevectors, across = np.random.default_rng(2023).normal(size=(2, 5, 3))
    frequencies = np.linalg.norm(wavevectors, axis=1)
    electric = np.cross(wavevectors, across)
    amplitudes = np.hstack([electric, np.cross(wavevectors, electric) / frequencies[:, None]])

    def truth(X):
        return np.cos(X[:, :3] @ wavevectors.T - X[:, 3:] * frequencies + np.arange(5)) @ amplitudes

    E, B = (sp.Matrix([sp.Function(f + c)(x, y, z, t) for c in "xyz"]) for f in "EB")
    curl, divergence = jg.operators.curl((x, y, z)), jg.operators.divergence((x, y, z))
    laws = [curl.apply(E) + B.diff(t), curl.apply(B) - E.diff(t), *map(divergence.apply, (E, B))]
    bounds = [(-2, 2)] * 3 + [(0, 4)]
    parts = _scattered(truth, bounds, 100, 0, seed), _scattered(truth, bounds, 1000, 0, 2023)
    return _problem(jg.equations(laws, [E, B]), bounds, *parts)
