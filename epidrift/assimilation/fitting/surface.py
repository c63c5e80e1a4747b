"""The top of a density that is only estimated, from quadratic surfaces fitted to clouds of points."""

from functools import partial

import numpy as np

from epidrift.assimilation.fitting.mode import Mode
from epidrift.assimilation.fitting.runner import Runner
from epidrift.assimilation.fitting.samplers.base import Density
from epidrift.models.arrays import Array
from epidrift.models.streams import Stream

_MOST_ROUNDS = 25
_FIRST_WIDTH = 0.15  # of the cloud, on the free scale
_WIDEST = 2.0
_JOBS = 4
_SLIP = 3.0  # in log-density, beyond what a wider cloud loses by its width alone


def fit_surface(density: Density, start: Array, stream: Stream, runner: Runner, move: bool = True) -> Mode:
    """Moves a cloud to the top of the surface fitted to it, and gives it that surface's width, until both settle.

    Without `move` the cloud stays on `start`, and only the curvature is found.
    """
    size = len(start)
    rows, columns = np.triu_indices(size)
    pairs = max(16, int(1.5 * (len(rows) + size + 1)))
    centre, root, settled, height = start, _FIRST_WIDTH * np.eye(size), False, -np.inf
    last_level, last_centre, last_root = -np.inf, centre, root
    for number in range(_MOST_ROUNDS):
        runner.report(0.0, f"searching, round {number + 1}")
        u = stream.child(number).normal(size, pairs)
        u = np.hstack([u, -u])
        clouds = np.array_split(centre[:, None] + root @ u, _JOBS, axis=1)
        heights = np.concatenate(runner.map(partial(_heights, density), clouds))
        level = np.sort(heights)[3 * len(heights) // 4]
        if move and level < last_level - _SLIP - size:
            # The surface misled, as it does on a curved ridge: go back, and look more closely.
            centre, root = last_centre, (last_root := last_root / 2)
            continue
        last_level, last_centre, last_root = level, centre, root
        # The lowest points lie where a quadratic fits worst.
        kept = heights > np.sort(heights)[len(heights) // 8]
        if kept.sum() < len(heights) // 2:
            if settled := bool(np.isfinite(heights).all()):
                return Mode(centre, float(heights.max()), np.zeros((size, size)), True)
            root = root / 3
            continue
        design = np.vstack([np.ones(len(heights)), u, u[rows] * u[columns]]).T
        height, *terms = np.linalg.lstsq(design[kept], heights[kept])[0]
        bend = np.zeros((size, size))
        bend[rows, columns] = terms[size:]
        values, axes = np.linalg.eigh(-bend - bend.T)
        step = axes @ (axes.T @ terms[:size] / np.maximum(values, 0.25)) * move
        length = float(np.linalg.norm(step))
        centre = centre + root @ step * min(1.0, 3.0 / max(length, 1e-9))
        # Far from the top the cloud keeps its width, so that it can travel.
        before = root
        root = _no_wider(root @ axes / np.sqrt(np.clip(values, 0.25, 16.0 if length < 3 else 1.0)))
        change = np.linalg.svd(np.linalg.solve(before, root), compute_uv=False)
        if settled := bool(length < 0.75 and np.abs(np.log(change)).max() < 0.5):
            break
    if not settled:
        centre, root = last_centre, last_root  # the last step was never checked
    return Mode(centre, float(height), np.linalg.inv(root @ root.T).astype(float), settled)


def _heights(density: Density, z: Array) -> Array:
    return density(z)


def _no_wider(root: Array) -> Array:
    axes, widths, _ = np.linalg.svd(root)
    return axes * np.minimum(widths, _WIDEST)
