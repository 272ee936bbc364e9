"""Run evgames from a checkout: `python solve.py --model trilevel`."""

import sys

try:
    from evgames.cli import main
except ModuleNotFoundError as missing:
    sys.exit(f"{missing.name} is not installed: run `pip install -e .` in this folder first.")

if __name__ == "__main__":
    sys.exit(main())
