"""What a row gives back, and the check that both of its sides got the same answer."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike


class Skipped(Exception):
    """The row's data or peer cannot be had."""


class Failed(Exception):
    """One side broke, or the two disagree, so that their times mean nothing."""


@dataclass(frozen=True)
class Target:
    side: Literal["at least", "at most"]
    bound: float

    def is_met_by(self, figure: float) -> bool:
        return figure >= self.bound if self.side == "at least" else figure <= self.bound


@dataclass(frozen=True)
class Line:
    """A line of the table. `target` judges `figure`, which is a ratio unless it has another `unit`."""

    work: str
    figure: float | None = None
    target: Target | None = None
    unit: str = "×"
    ours: str = ""
    beside: str = ""
    theirs: str = ""
    note: str = ""

    @property
    def cells(self) -> tuple[str, ...]:
        figure = "" if self.figure is None else rounded(self.figure) + self.unit
        target = verdict = ""
        if self.target and self.figure is not None:
            target = f"{self.target.side} {self.target.bound:g}{self.unit}"
            verdict = "met" if self.target.is_met_by(self.figure) else "**missed**"
        return self.work, self.ours, self.beside, self.theirs, figure, target, verdict, self.note


HEADINGS = ("Work", "epidrift", "Beside", "Its cost", "Figure", "Target", "Verdict", "Check")


def markdown(rows: Iterable[Iterable[str]]) -> str:
    return "\n".join("| " + " | ".join(" ".join(cell.split()).replace("|", "/") for cell in row) + " |" for row in rows)


def rounded(number: float) -> str:
    return f"{number:,.0f}" if number >= 100 else f"{number:.3g}"


def duration(seconds: float) -> str:
    scale, unit = (1, "s") if seconds >= 1 else (1e3, "ms") if seconds >= 1e-3 else (1e6, "µs")
    return f"{rounded(scale * seconds)} {unit}"


def agreement(what: str, gaps: ArrayLike, limit: float) -> str:
    """Says how far apart two answers are. Raises `Failed` if any of `gaps` is beyond `limit`, or is NaN."""
    worst = float(np.max(np.abs(gaps)))
    account = f"{what} {worst:.2g} (limit {limit:.2g})"
    if not worst <= limit:
        raise Failed(f"the answers differ: {account}")
    return account
