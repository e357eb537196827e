name: CI
on:
  push:
    branches: [main]
  pull_request:
permissions:
  contents: read
jobs:
  test:
    runs-on: ubuntu-latest
    # The tests install Debian's packages, as root.
    container: rust:1.95-bookworm
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v4
        with:
          # Tests of upgrades build earlier releases from the history.
          fetch-depth: 0
          persist-credentials: false
      - run: git config --global --add safe.directory "$PWD" && .ci/run
