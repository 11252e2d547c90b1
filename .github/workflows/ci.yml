name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  lint-and-test:
    runs-on: ubuntu-24.04
    timeout-minutes: 40
    steps:
      - uses: actions/checkout@v4
        with:
          # The tests of upgrades run earlier releases, which they take from the history.
          fetch-depth: 0
      # Root may install packages and make network namespaces.
      - run: sudo --preserve-env=CI bash .ci/run
