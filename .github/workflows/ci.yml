name: CI

on: [push, pull_request]

permissions:
  contents: read

jobs:
  check:
    runs-on: ubuntu-latest
    strategy:
      fail-fast: false
      matrix:
        script: [.ci/run, scripts/test-package]
    container:
      # The boot fixture is made from Debian 12's packages.
      image: rust:1.95-bookworm
      # For loop devices, mounts and chroot.
      options: --privileged --volume /dev:/dev
    steps:
      - uses: actions/checkout@v4
      - run: git config --global --add safe.directory "$PWD"
      - name: Keep the fixture's kernel
        if: matrix.script == '.ci/run'
        uses: actions/cache@v4
        with:
          path: ~/.cache/haos-clover-fixture
          key: fixture-${{ hashFiles('tests/fixture/kernel.config', 'tests/fixture/guest-packages') }}
      - name: Fill the cache with the pinned Clover
        if: matrix.script == '.ci/run'
        run: cargo run --locked --example demo
      - run: ${{ matrix.script }}
      - uses: actions/upload-artifact@v4
        if: matrix.script == 'scripts/test-package'
        with:
          name: haos-clover
          path: target/dist
