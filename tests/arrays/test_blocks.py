"""Walks in blocks against the same sum or map in one piece."""

import jax.numpy as jnp
import numpy as np
import pytest

from jaxgp._arrays._blocks import map_blocks, sum_blocks

ROWS = 2.0 ** np.arange(11)


@pytest.mark.parametrize("count", [None, 0, 7, 20])
def test_a_sum_counts_each_real_row_once(count):
    found = sum_blocks(lambda block, real: jnp.sum(block * real), ROWS, 4, count)
    assert found == ROWS[:count].sum()


def test_a_map_returns_no_padding():
    np.testing.assert_array_equal(map_blocks(jnp.negative, ROWS, 4), -ROWS)
