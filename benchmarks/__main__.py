"""Runs the rows that are named, or all of them, and prints a Markdown table."""

import argparse
import importlib
import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack

# NumPy reads these as it is imported, and so do the peers' processes and the workers.
os.environ.update(dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1"))

from benchmarks.results import HEADINGS, Failed, Line, Skipped, markdown
from benchmarks.setting import Setting, hardware

ROWS = (
    *("kernel", "enkf", "particle", "posterior", "workers", "history", "locations", "strata", "travel", "italy"),
    *("startup", "reading"),
)


def lines_of(row: str, setting: Setting) -> Iterator[Line]:
    try:
        yield from importlib.import_module(f"benchmarks.rows.{row}").measure(setting)
    except Skipped as reason:
        yield Line(row, note=f"skipped: {reason}")


def main() -> int:
    """A missed target is reported, and is no error. The status is 1 if a row broke or its sides disagreed."""
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    parser.add_argument("rows", nargs="*", metavar="ROW", help=", ".join(ROWS))
    parser.add_argument("--size", choices=("full", "toy"), default="full", help="toy only shows that a row works")
    given = parser.parse_args()
    if unknown := set(given.rows) - set(ROWS):
        parser.error(f"there is no row {min(unknown)}: choose from {', '.join(ROWS)}")
    print(hardware(), "Toy sizes: the figures mean nothing." * (given.size == "toy"), end="\n\n")
    print(markdown([HEADINGS, ["---"] * len(HEADINGS)]), flush=True)
    status = 0
    with ExitStack() as resources:
        setting = Setting(resources, toy=given.size == "toy")
        for row in given.rows or ROWS:
            try:
                for line in lines_of(row, setting):
                    print(markdown([line.cells]), flush=True)
            except Failed as failure:
                print(markdown([Line(row, note=f"**failed**: {failure}").cells]), flush=True)
                status = 1
    return status


if __name__ == "__main__":
    sys.exit(main())
