"""A page's markup and charts as one compressed text, which assets/page.js unpacks when the page is opened.

Under base64 and gzip lie: the length of a JSON header (4 bytes, little-endian); the header; and all the charts'
numbers as float32, their first bytes together, then their second bytes, and so on, which compresses better.
"""

import base64
import gzip
import json
from collections.abc import Sequence

import numpy as np

from epidrift.report.page.charts import Chart, Layer, Rule

_BITS = 12  # of an estimate: more than the three digits that are shown


def pack(markup: str, charts: Sequence[Chart]) -> str:
    numbers = _Numbers()
    described = [_chart(chart, numbers) for chart in charts]
    header = json.dumps({"markup": markup, "charts": described}, allow_nan=False, separators=(",", ":")).encode()
    return compressed(len(header).to_bytes(4, "little") + header + numbers.planes())


def compressed(data: bytes) -> str:
    return base64.b64encode(gzip.compress(data, 4, mtime=0)).decode()


class _Numbers:
    """Holds each distinct array once, since most charts share their days."""

    def __init__(self) -> None:
        self._starts: dict[bytes, int] = {}
        self._size = 0

    def add(self, values: np.ndarray) -> tuple[int, int]:
        """Returns where they start, and how many they are."""
        data = values.astype("<f4").tobytes()
        if data not in self._starts:
            self._starts[data] = self._size
            self._size += values.size
        return self._starts[data], values.size

    def planes(self) -> bytes:
        return np.frombuffer(b"".join(self._starts), np.uint8).reshape(-1, 4).T.tobytes()


def _chart(chart: Chart, numbers: _Numbers) -> dict[str, object]:
    return {
        "layers": [_layer(layer, numbers) for layer in chart.drawn],
        "rules": [_rule(rule) for rule in chart.rules if np.isfinite(_plain(rule.y if rule.x is None else rule.x))],
        "xLabel": chart.x_label,
        "history": chart.history,
        "counts": chart.counts,
        "fromZero": chart.from_zero,
    }


def _layer(layer: Layer, numbers: _Numbers) -> dict[str, object]:
    y = _plain(layer.y)
    y = np.where(np.abs(y) < np.finfo(np.float32).max / 2, y, np.nan)
    return {
        "kind": layer.kind,
        "name": layer.name,
        "colour": layer.colour,
        "dashed": layer.dashed,
        "x": numbers.add(_plain(layer.x)),
        "y": numbers.add((_rounded(y) if layer.kind == "fan" else y).T),
        "actual": None if layer.actual is None else numbers.add(layer.actual),
    }


def _rule(rule: Rule) -> dict[str, object]:
    axis, value = ("y", rule.y) if rule.x is None else ("x", rule.x)
    return {"label": rule.label, "axis": axis, "at": float(_plain(value))}


def _plain(values: object) -> np.ndarray:
    """Dates become days since 1970."""
    array = np.asarray(values)
    return (array.astype("datetime64[D]") if array.dtype.kind == "M" else array).astype(float)


def _rounded(values: np.ndarray) -> np.ndarray:
    """Drops the digits that no chart can show: those small beside both the value and the range of the values."""
    spread = np.fmax.reduce(values, axis=None) - np.fmin.reduce(values, axis=None)
    if not spread > 0:
        return values
    step = np.ldexp(1.0, np.frexp(np.fmin(np.abs(values), spread))[1].clip(-100) - _BITS)
    return np.rint(values / step) * step
