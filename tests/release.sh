#!/usr/bin/env bash
# What to run before a release: every library packages, the benchmark runs, and the program and the Python package
# install from git and run outside the checkout. The guest test does the same for the Debian package.
set -euo pipefail
root=$(realpath "$(dirname "$0")/..")
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

(cd "$root" && cargo package --workspace --exclude mil1553-c --exclude mil1553-python)
(cd "$root" && cargo run --release --package mil1553-bench -- --short)
cd "$work"
cargo install --git "file://$root" mil1553 --root "$work"
bin/mil1553 demo

python3 -m venv python
python/bin/pip install --quiet --disable-pip-version-check "git+file://$root#subdirectory=bindings/python" pytest
cp "$root/bindings/python/examples/test_terminal.py" .
python/bin/pytest --quiet test_terminal.py
