name: Test suite

on:
  push:
  pull_request:
  schedule:
    - cron: "17 4 * * 1"

permissions:
  contents: read

jobs:
  suite:
    runs-on: ubuntu-latest
    timeout-minutes: 60
    env:
      # The weekly run ignores the lock file, and so meets the newest release of each dependency.
      NEWEST_DEPENDENCIES: ${{ github.event_name == 'schedule' && '1' || '' }}
      # It also starts the installed programs in every test, where other runs use quicker stand-ins.
      COLD_STARTS: ${{ github.event_name == 'schedule' && '1' || '' }}
    steps:
      - uses: actions/checkout@v4
        with:
          fetch-depth: 0 # The tests install earlier releases from their commits.
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      - run: ops/test
      - run: ops/test-floors
