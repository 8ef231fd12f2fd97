name: CI

on:
  pull_request:
  push:
    branches: [main]
    tags: ["v*"]

permissions:
  contents: read

jobs:
  check:
    runs-on: ubuntu-24.04
    # The oldest Rust that builds, on the Debian whose packages the tests use.
    container:
      image: rust:1.95-bookworm
      options: --init
    timeout-minutes: 180
    steps:
      - uses: actions/checkout@v4
      - run: apt-get update && apt-get install -y python3-pip python3-venv
      - run: rustup component add clippy rustfmt
      - run: scripts/system-packages
      - uses: actions/cache@v4
        with:
          path: data
          key: data-${{ hashFiles('scripts/fetch_data.py', 'scripts/splits/*') }}
      - run: make lint licences
      - run: make test
      - run: make data
      - run: make test-real
      - run: make test-e2e

  reader:
    if: github.ref_type == 'tag'
    needs: check
    strategy:
      matrix:
        runner: [ubuntu-24.04, ubuntu-24.04-arm]
    runs-on: ${{ matrix.runner }}
    # Its C library is the one of Raspberry Pi OS.
    container: rust:1.95-bookworm
    steps:
      - uses: actions/checkout@v4
      - run: make reader
      - uses: actions/upload-artifact@v4
        with:
          name: heartgate-reader-${{ runner.arch }}
          path: target/release/heartgate-reader

  image:
    if: github.ref_type == 'tag'
    needs: check
    strategy:
      matrix:
        include:
          - { runner: ubuntu-24.04, torch: cpu, suffix: "" }
          - { runner: ubuntu-24.04, torch: cuda, suffix: -cuda }
          - { runner: ubuntu-24.04-arm, torch: cpu, suffix: -arm64 }
    runs-on: ${{ matrix.runner }}
    permissions:
      contents: read
      packages: write
    env:
      TORCH: ${{ matrix.torch }}
      SUFFIX: ${{ matrix.suffix }}
      TOKEN: ${{ secrets.GITHUB_TOKEN }}
    steps:
      - uses: actions/checkout@v4
      - run: |
          image="ghcr.io/${GITHUB_REPOSITORY,,}:${GITHUB_REF_NAME#v}$SUFFIX"
          docker build -f docker/Dockerfile --build-arg "TORCH=$TORCH" -t "$image" .
          docker run --rm "$image" --version
          docker login ghcr.io --username "$GITHUB_ACTOR" --password-stdin <<<"$TOKEN"
          docker push "$image"
