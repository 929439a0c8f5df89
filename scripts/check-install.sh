#!/bin/sh
# Install by each route that the README names, and run the result outside the checkout.
# The git route installs the last commit.
set -eu

root=$(cd "$(dirname "$0")/.." && pwd)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
export PIP_COMPILE=0 PIP_QUIET=1 PIP_DISABLE_PIP_VERSION_CHECK=1
cd "$work"

"${PYTHON:-python3}" -m venv venv
venv/bin/pip install "git+file://$root"
venv/bin/sesam generate pure --dim 3 -o gram.csv
venv/bin/sesam realize gram.csv -o model.npz --plot model.png
venv/bin/sesam verify gram.csv model.npz
venv/bin/sesam fit "$root/examples/simulated-counts.csv" -o fit.npz --report fit.html

venv/bin/pip wheel --no-deps --wheel-dir wheels "$root"
"$root/scripts/check-template.sh" "$work"/wheels/*.whl
