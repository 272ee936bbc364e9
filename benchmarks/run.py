"""Run benchmarks: `python benchmarks/run.py [NAME ...] [--write]`.

A benchmark is a file bench_NAME.py. Its docstring is its heading and method, and its `run()`
gives its figures as Markdown. `--write` puts both in docs/benchmarks.md.
"""

import argparse
import re
from importlib import import_module
from pathlib import Path

FOLDER = Path(__file__).parent
PAGE = FOLDER.parent / "docs" / "benchmarks.md"


def section(name: str) -> str:
    benchmark = import_module(f"bench_{name}")
    heading, _, method = str(benchmark.__doc__).strip().partition("\n\n")
    return f"## {heading.rstrip('.')}\n\n{method}\n\n{benchmark.run().strip()}\n"


def write(name: str, text: str) -> None:
    page, marked = PAGE.read_text(encoding="utf-8"), f"<!-- {name} -->\n{text}<!-- end -->\n"
    page, found = re.subn(
        rf"<!-- {name} -->\n.*?<!-- end -->\n", lambda _: marked, page, flags=re.S
    )
    PAGE.write_text(page if found else f"{page}\n{marked}", encoding="utf-8")


def main() -> None:
    known = sorted(path.stem.removeprefix("bench_") for path in FOLDER.glob("bench_*.py"))
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(known))
    parser.add_argument("--write", action="store_true", help="update docs/benchmarks.md")
    args = parser.parse_args()
    if unknown := set(args.names) - set(known):
        parser.error(f"no benchmark {', '.join(unknown)}: choose from {', '.join(known)}")
    for name in args.names or known:
        text = section(name)
        print(text, flush=True)
        if args.write:
            write(name, text)


if __name__ == "__main__":
    main()
