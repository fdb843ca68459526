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
    timeout-minutes: 45
    container:
      image: python:3.11-bookworm
      # The tests of lost machines make namespaces, and need a first process that reaps orphans.
      options: --privileged --init
    steps:
      - uses: actions/checkout@v4
      - run: .ci/run
