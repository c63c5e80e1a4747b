"""The search for the top of a problem's likelihood or posterior, with which most methods begin."""

import numpy as np

from epidrift.assimilation.fitting.mode import Mode, find_mode, starting_points
from epidrift.assimilation.fitting.problem import Problem
from epidrift.assimilation.fitting.runner import Runner
from epidrift.assimilation.fitting.surface import fit_surface
from epidrift.assimilation.fitting.target import Target
from epidrift.models.arrays import Array


def starts_for(problem: Problem, target: Target, count: int) -> Array:
    """(names, at most `count`) on the free scale: the problem's guess, then the best points of a scatter about it."""
    tries = (64 if target.likelihood.quick else 4) * count
    spread = np.minimum(problem.space.widths, 1.0)
    return starting_points(target, problem.guess, spread, count, tries, problem.stream.child("starts"))


def search(problem: Problem, target: Target, starts: int, runner: Runner) -> Mode:
    """The result is saved, so that a resumed fit need not search again."""
    if (saved := runner.load("mode")) is not None:
        return Mode(saved["z"], float(saved["log_density"]), saved["curvature"], bool(saved["converged"]))
    runner.report(0.0, "searching for the best point")
    points = starts_for(problem, target, starts)
    if target.likelihood.smooth:
        mode = find_mode(target, points if target.likelihood.quick else points[:, :1], runner)
    else:
        mode = fit_surface(target, points[:, target(points).argmax()], problem.stream.child("surface"), runner)
    runner.save("mode", {name: np.asarray(value) for name, value in vars(mode).items()})
    return mode
