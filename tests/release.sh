#!/usr/bin/env bash
# What to run before a release: every crate packages, and the program installs from git and
# runs outside the checkout. The guest test does the same for the Debian package.
set -euo pipefail
root=$(realpath "$(dirname "$0")/..")
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

(cd "$root" && cargo package --workspace)
cd "$work"
cargo install --git "file://$root" mil1553 --root "$work"
bin/mil1553 demo
