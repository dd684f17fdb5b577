name: Release

on:
  push:
    tags: ["v*"]
  workflow_dispatch:

permissions:
  contents: read

jobs:
  wheel:
    strategy:
      fail-fast: false
      matrix:
        system: [ubuntu-24.04, ubuntu-24.04-arm, macos-15, windows-2025]
    runs-on: ${{ matrix.system }}
    defaults:
      run:
        shell: bash
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-python@v6
        with:
          python-version: "3.10"
      - run: rustup default 1.95
      - run: PYTHON=python scripts/build-wheel
      - run: PYTHON=python scripts/try-wheel
      - uses: actions/upload-artifact@v4
        with:
          name: dist-${{ matrix.system }}
          # Every system makes the same source archive.
          path: ${{ matrix.system == 'ubuntu-24.04' && 'dist/*' || 'dist/*.whl' }}

  tests:
    runs-on: ubuntu-24.04
    steps:
      - uses: actions/checkout@v5
      - run: rustup default 1.95 && rustup component add clippy rustfmt
      - run: .ci/run

  publish:
    if: startsWith(github.ref, 'refs/tags/')
    needs: [wheel, tests]
    runs-on: ubuntu-24.04
    environment: pypi
    permissions:
      id-token: write
    steps:
      - uses: actions/download-artifact@v5
        with:
          pattern: dist-*
          path: dist
          merge-multiple: true
      - name: The tag names the version that was built
        run: test -f "dist/feedbacknets-${GITHUB_REF_NAME#v}.tar.gz"
      - uses: pypa/gh-action-pypi-publish@release/v1
