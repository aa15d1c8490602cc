name: CI

on:
  push:
    branches: [main]
  pull_request:
  # An advisory can appear without a commit.
  schedule:
    - cron: "17 5 * * 1"

permissions:
  contents: read

concurrency:
  group: ${{ github.workflow }}-${{ github.ref }}
  cancel-in-progress: true

defaults:
  run:
    shell: bash

jobs:
  # The scripts install Debian 12's packages, so they run in its container.
  linux:
    runs-on: ubuntu-latest
    timeout-minutes: 60
    strategy:
      fail-fast: false
      matrix:
        script: [.ci/run, packaging/check-install]
    container:
      image: rust:1.95-bookworm
      # The install check mounts overlays in a namespace of its own.
      options: --init --privileged
    steps:
      - uses: actions/checkout@v4
        with:
          fetch-depth: 0
          persist-credentials: false
      - uses: actions/setup-node@v4
        with:
          node-version: 20
      - uses: actions/setup-go@v5
        with:
          go-version: "1.26"
          cache: false
      - run: rustup component add clippy rustfmt
      - run: git config --global --add safe.directory '*'
      - run: ${{ matrix.script }}

  advisories:
    runs-on: ubuntu-latest
    timeout-minutes: 15
    steps:
      - uses: actions/checkout@v4
        with:
          persist-credentials: false
      - run: packaging/check-dependencies advisories

  native:
    runs-on: ${{ matrix.os }}
    timeout-minutes: 45
    strategy:
      fail-fast: false
      matrix:
        os: [macos-latest, windows-latest]
    steps:
      # The systemd units and the fixtures are compared byte for byte.
      - run: git config --global core.autocrlf false
      - uses: actions/checkout@v4
        with:
          persist-credentials: false
      - run: rustup toolchain install 1.95 --profile minimal --component clippy && rustup default 1.95
      - run: cargo clippy --locked --workspace --exclude authd-testkit -- -D warnings
      - run: cargo test --locked --lib --package authd-proto --package authd-daemon --package authd-client --features authd-client/cli
      - run: cargo install --locked --debug --path .
      - name: Keep a login in the system's keyring, under its service manager
        run: .github/smoke-test
