#!/usr/bin/env bash
# Builds the wheel, installs it in a fresh environment outside the checkout, and runs its type checks and tests there.
# MIL1553 names the command and MIL1553_SAMPLES the real data, which the tests compare with.
# To keep the environment, name an empty folder for it.
set -euo pipefail
here=$(realpath "$(dirname "$0")")
root=$(realpath "$here/../..")
MIL1553=$(realpath "${MIL1553:?name the mil1553 program}")
MIL1553_SAMPLES=$(realpath "${MIL1553_SAMPLES:?name the folder of the real data}")
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
environment=$(realpath -m "${1:-$work/environment}")

cd "$work"
python3 -m venv "$environment"
PATH=$environment/bin:$PATH
pip install --quiet --disable-pip-version-check mypy pandas pychapter10==1.1.19 pytest ruff
# By git URL, as users install it, unless there are changes that git does not have yet.
package=git+file://$root#subdirectory=bindings/python
[ -z "$(git -C "$root" status --porcelain)" ] || package=$here
CARGO_TARGET_DIR=${CARGO_TARGET_DIR:-$root/target} pip wheel --quiet --disable-pip-version-check --no-deps -w wheels "$package"
pip install --quiet --disable-pip-version-check wheels/mil1553-*-abi3-*.whl

mypy --strict "$here/python" "$here/bench.py" "$root/tests/guides.py"
python -m mypy.stubtest mil1553
PYTHONDONTWRITEBYTECODE=1 pytest --quiet -p no:cacheprovider "$here/tests" "$here/examples"
