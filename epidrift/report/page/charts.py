"""A chart as data. The browser draws it (assets/charts.js)."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

# From Okabe and Ito's palette, which stays distinct under the common kinds of colour blindness.
BLUE, VERMILION, GREEN, PURPLE, ORANGE, SKY = "#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9"
INK, GREY = "#1c2733", "#7b8794"
CYCLE = (BLUE, VERMILION, GREEN, PURPLE, ORANGE, SKY)


@dataclass(frozen=True)
class Layer:
    """`x` is (n,) days or numbers, and `y` is (n,). NaN breaks a line.

    For a fan (ribbons) or ranges (upright bars), `y` is (n, 3) or (n, 5): rising quantiles, the median in the middle.
    """

    kind: Literal["fan", "ranges", "line", "steps", "points", "crosses", "bars"]
    name: str
    x: np.ndarray
    y: np.ndarray
    colour: str = BLUE
    actual: np.ndarray | None = None  # what pointing at a mark shows, if it is not drawn at its value
    dashed: bool = False

    @property
    def empty(self) -> bool:
        return not np.isfinite(self.y).any()


@dataclass(frozen=True)
class Rule:
    """A line across a chart: level at `y`, or upright at `x`."""

    label: str = ""
    y: float | None = None
    x: float | np.datetime64 | None = None


@dataclass(frozen=True)
class Chart:
    """Without an `x_label`, x is dates.

    Attributes:
        unit: What the upright axis measures.
        history: Whether the reader's choice of period applies.
        counts: Whether the reader's choice of a logarithmic scale applies.
        from_zero: Whether a linear axis reaches zero.
    """

    title: str
    unit: str
    layers: Sequence[Layer]
    caption: str = ""
    rules: Sequence[Rule] = ()
    x_label: str = ""
    history: bool = False
    counts: bool = False
    from_zero: bool = True

    @property
    def drawn(self) -> list[Layer]:
        return [layer for layer in self.layers if not layer.empty]


def histograms(draws: np.ndarray, styles: Sequence[tuple[str, str]], bins: int = 24) -> list[Layer]:
    """Percentages of each row of `draws`, on shared bins. `styles` has each row's name and colour."""
    finite = draws[np.isfinite(draws)]
    if not finite.size:
        return []
    # A few far draws would squeeze the rest into one bin.
    low, high = np.quantile(finite, [0.001, 0.999], method="nearest")
    if np.isclose(low, high, rtol=1e-4, atol=0):
        high = low + (0.1 * abs(low) or 1)
    edges = np.linspace(low, high, bins + 1)
    return [
        Layer("bars", name, (edges[1:] + edges[:-1]) / 2, 100 * np.histogram(row, edges)[0] / row.size, colour)
        for row, (name, colour) in zip(draws, styles, strict=True)
    ]
