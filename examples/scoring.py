"""What the examples on real data share: their arguments, the split and the score."""

import argparse

import numpy as np

import jaxgp as jg


def arguments(description, picture, *files):
    parser = argparse.ArgumentParser(
        description=description, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    for name in files:
        parser.add_argument(name, help="path of a data file")
    parser.add_argument("--picture", default=picture)
    return parser


def rmse(result, X, Y):
    """Over all components."""
    return float(np.sqrt(np.mean((np.asarray(result.posterior.mean(X)) - np.asarray(Y)) ** 2)))


def fit_and_score(prior, X, Y, readings, seed):
    """Fit on a seeded choice of rows. Returns the fit and its error on all the others."""
    train, test = np.split(np.random.RandomState(seed).permutation(len(X)), [readings])
    result = jg.fit(prior, jg.Observations(X[train], Y[train]))
    return result, rmse(result, X[test], Y[test])


def median_rmse(prior, X, Y, readings, seeds=10):
    return float(np.median([fit_and_score(prior, X, Y, readings, s)[1] for s in range(seeds)]))
