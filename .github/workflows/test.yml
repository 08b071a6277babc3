# This workflow has not been run: phasekit was not developed on GitHub. Expect to adjust it.
name: test

on: [push, pull_request, workflow_dispatch]

permissions:
  contents: read

concurrency:
  group: ${{ github.ref }}
  cancel-in-progress: true

jobs:
  test:
    strategy:
      fail-fast: false
      matrix:
        include:
          - { os: ubuntu-latest, python: "3.11" }
          - { os: ubuntu-latest, python: "3.12" }
          - { os: windows-latest, python: "3.11" }
          - { os: macos-latest, python: "3.11" }
          - { os: macos-latest, python: "3.12" }
    runs-on: ${{ matrix.os }}
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: ${{ matrix.python }}

      - name: Lint, types and all tests
        if: runner.os == 'Linux'
        run: python start.py test
      - name: Pins
        if: runner.os == 'Linux' && matrix.python == '3.11'
        run: .ci/pins

      # These machines have no graphics card, so tests that open a window are left out.
      - name: Tests that are not live
        if: runner.os != 'Linux'
        run: python start.py test -n 2 -m "not live"
      - name: Live tests with no window
        if: runner.os != 'Linux'
        run: >
          python start.py test -m live
          tests/hardware tests/components/session/test_session.py tests/phasekit/test_standalone.py
