#!/usr/bin/env bash
# Rewrites constraints.txt from what is installed in .venv.
set -euo pipefail
cd "$(dirname "$0")/.."
{
  echo "# The development environment, as tested on Python 3.11. scripts/pin.sh rewrites this file."
  .venv/bin/python -m pip list --format=freeze --exclude npp --exclude pip --exclude setuptools |
    sed 's/+cpu$//'
} > constraints.txt
