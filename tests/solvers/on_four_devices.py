"""Checks that need several devices, and so a process of their own: see `test_mesh.py`."""

import jax
import numpy as np
import sympy as sp
from jax.sharding import AxisType, NamedSharding, PartitionSpec

import jaxgp as jg
from tests.oracles import assert_close


def main():
    from tests.small_models import ROTATED_GRADIENT, points, swirl, x, y

    radius = sp.Symbol("radius")
    B = ROTATED_GRADIENT * (radius - x**2 - y**2)
    prior = jg.GP(jg.RBF(lengthscale=0.5), B, mean=[0.1, 0], params={radius: 1})
    X, X_new = points(203), points(40_000, seed=1)
    readings = jg.Observations(X, np.where(X > 0.6, np.nan, swirl(X)), noise_variance=0.01 + X**2)
    alone = jg.Spectral(64)
    likelihood = jax.value_and_grad(lambda p, s: p.log_marginal_likelihood(readings, solver=s))
    expected = prior.condition(readings, solver=alone).predict(X_new[:9])

    shared = jg.Spectral(64, mesh=jax.make_mesh((2, 2), ("a", "b")))
    assert_close(prior.condition(readings, solver=shared).predict(X_new[:9]), expected)
    jax.tree.map(assert_close, *(jax.jit(likelihood)(prior, s) for s in (shared, alone)))

    posterior = prior.condition(jg.Observations(X[:9], swirl(X[:9]), noise_variance=0.01))
    for kind in (AxisType.Auto, AxisType.Explicit):
        sharding = NamedSharding(
            jax.make_mesh((4,), ("p",), axis_types=(kind,)), PartitionSpec("p")
        )
        spread = jax.device_put(X_new, sharding)
        for predict in (posterior.predict, jax.jit(posterior.predict)):
            for ours, theirs in zip(predict(spread), posterior.predict(X_new), strict=True):
                assert ours.sharding.is_equivalent_to(sharding, 2)
                assert_close(ours, theirs)
        assert "all-gather" not in jax.jit(posterior.mean).lower(spread).compile().as_text()


if __name__ == "__main__":
    jax.config.update("jax_num_cpu_devices", 4)
    jax.config.update("jax_enable_x64", True)
    jax.config.update("jax_disable_most_optimizations", True)
    main()
