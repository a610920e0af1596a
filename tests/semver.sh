#!/usr/bin/env bash
# Checks that a program written against the last release still compiles.
set -euo pipefail
cd "$(dirname "$0")/.."

# The next release takes this one's place, since it has passed this check.
RELEASE=6a0b76e
TOOL_VERSION=0.51.0

if [ "$(cargo semver-checks --version 2>/dev/null)" != "cargo-semver-checks $TOOL_VERSION" ]; then
    cargo install --quiet --locked "cargo-semver-checks@$TOOL_VERSION"
fi
# The version stays at 0.1.x, so the tool is told what kind of release this is: one that only adds.
# A crate that the release did not have has no promise to keep yet.
cargo semver-checks --workspace --exclude mil1553-transport --exclude mil1553-icd --exclude mil1553-ecss \
    --exclude mil1553-host --baseline-rev "$RELEASE" --release-type minor
