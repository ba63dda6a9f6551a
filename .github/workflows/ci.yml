name: CI

on:
  push:
    branches: [main]
  pull_request:
  # Derivatives rest on parts of JAX that may change, and JAX has no upper bound.
  schedule:
    - cron: "17 4 * * 1"

permissions:
  contents: read

jobs:
  check:
    if: github.event_name != 'schedule'
    runs-on: ubuntu-latest
    timeout-minutes: 30
    strategy:
      fail-fast: false
      matrix:
        python: ["3.11", "3.12"]
        generator: [quickest]
        # On JAX 0.10 the tests otherwise choose XLA's older code generator: see conftest.py.
        include:
          - python: "3.11"
            generator: default
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: ${{ matrix.python }}
      - if: matrix.generator == 'quickest'
        run: .ci/run
      - if: matrix.generator == 'default'
        run: XLA_FLAGS= make test

  newest-jax:
    if: github.event_name == 'schedule'
    runs-on: ubuntu-latest
    timeout-minutes: 120
    steps:
      - uses: actions/checkout@v4
      # Each JAX needs a recent Python.
      - uses: actions/setup-python@v5
        with:
          python-version: "3.x"
      - run: make .venv/has-dev
      - run: .venv/bin/python -m pip install --upgrade jax jaxlib equinox optax
      - run: make test test-slow
