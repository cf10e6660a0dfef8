# The targets that .ci/run calls, with each Python on a machine of its own.
name: test

on: [push, pull_request]

permissions:
  contents: read

jobs:
  test:
    runs-on: ubuntu-24.04
    timeout-minutes: 45
    strategy:
      fail-fast: false
      matrix:
        python: ["3.11", "3.12", "3.13"]
    env:
      PYTHON: python${{ matrix.python }}
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: ${{ matrix.python }}
      - run: .ci/install-programs
      - run: make test
      - if: matrix.python == '3.13'
        run: make test-slow
      - if: matrix.python == '3.13'
        run: make test-containers
      - if: matrix.python == '3.13'
        run: make check-wheels
