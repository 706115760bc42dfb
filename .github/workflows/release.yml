# Build and test the wheels and the sdist. They are kept as artifacts of the run, and published nowhere.
name: release

on:
  push:
    tags: ["v*"]
  workflow_dispatch:

permissions:
  contents: read

defaults:
  run:
    shell: bash

env:
  FASTTOMO_REQUIRE_KERNELS: "1"

jobs:
  sdist:
    runs-on: ubuntu-24.04
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.12"
      - run: python -m pip install "pip>=25.1" build twine
      - run: python -m build --sdist
      - run: python -m twine check --strict dist/*
      - name: Test what the sdist holds
        run: |
          mkdir unpacked
          tar -xf dist/*.tar.gz -C unpacked --strip-components 1
          make -C unpacked test
      - run: make test-no-compiler
      - uses: actions/upload-artifact@v4
        with:
          name: sdist
          path: dist/*.tar.gz

  linux-and-macos:
    strategy:
      fail-fast: false
      matrix:
        # Homebrew's libomp is for one architecture and for the runner's macOS. The universal2 wheel does without it.
        include:
          - { name: linux-x86_64, os: ubuntu-24.04, arch: x86_64, openmp: 1 }
          - { name: linux-aarch64, os: ubuntu-24.04-arm, arch: aarch64, openmp: 1 }
          - { name: macos-arm64, os: macos-15, arch: arm64, openmp: 1, macos: "15.0" }
          - { name: macos-x86_64, os: macos-15-intel, arch: x86_64, openmp: 1, macos: "15.0" }
          - { name: macos-universal2, os: macos-15, arch: universal2, openmp: 0, macos: "11.0" }
    name: ${{ matrix.name }}
    runs-on: ${{ matrix.os }}
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.12"
      - if: runner.os == 'macOS' && matrix.openmp == 1
        run: brew install libomp
      - run: python -m pip install "cibuildwheel>=3,<4"
      - run: python -m cibuildwheel --archs ${{ matrix.arch }} --output-dir dist
        env:
          FASTTOMO_OPENMP: ${{ matrix.openmp }}
          MACOSX_DEPLOYMENT_TARGET: ${{ matrix.macos }}
      - uses: actions/upload-artifact@v4
        with:
          name: ${{ matrix.name }}
          path: dist/*.whl

  windows-build:
    strategy:
      fail-fast: false
      matrix:
        python: ["3.10", "3.11", "3.12", "3.13", "3.14"]
    runs-on: ubuntu-24.04
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: ${{ matrix.python }}
      - uses: mamba-org/setup-micromamba@v2
        with:
          init-shell: none
      - run: make wheel-windows
      - uses: actions/upload-artifact@v4
        with:
          name: windows-${{ matrix.python }}
          path: dist/*.whl

  windows-test:
    needs: windows-build
    strategy:
      fail-fast: false
      matrix:
        python: ["3.10", "3.11", "3.12", "3.13", "3.14"]
        numpy: [numpy]
        include:
          - { python: "3.10", numpy: numpy==1.26.0 }
    runs-on: windows-2025
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: ${{ matrix.python }}
      - uses: actions/download-artifact@v4
        with:
          name: windows-${{ matrix.python }}
          path: dist
      - run: python -m pip install "pip>=25.1"
      - run: python -m pip install --group test dist/*.whl ${{ matrix.numpy }}
      - name: Remove the source, which would be imported in place of the wheel
        run: rm -r fasttomo
      - run: fasttomo info | grep -E "OpenMP +yes"
      - run: fasttomo fit examples/james2001.csv --target phi+
      - run: python -m pytest -q -rsfE --pyargs tests fasttomo
