name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  check:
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
