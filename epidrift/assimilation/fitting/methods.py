"""The table of fitting methods. A method is one file, and one line here."""

import importlib
from typing import ClassVar, Protocol

from epidrift.assimilation.fitting.problem import Problem
from epidrift.assimilation.fitting.result import Fit
from epidrift.assimilation.fitting.runner import Runner


class Method(Protocol):
    """A frozen dataclass. Its fields are the further keys that `[refit.NAME]` takes, checked by their annotations."""

    # Those it works with, of "ode", "euler", "filter" (any) and the filters' names. The first is the default.
    likelihoods: ClassVar[tuple[str, ...]]

    def fit(self, problem: Problem, runner: Runner) -> Fit:
        """Raises `InputError`, with the reason, for a problem on which the method is not defined."""


METHODS = {
    "least_squares": "optimisers.least_squares:LeastSquares",
    "bobyqa": "optimisers.bobyqa:Bobyqa",
    "mle": "optimisers.maximum:MaximumLikelihood",
    "map": "optimisers.maximum:MaximumPosterior",
    "if2": "optimisers.if2:IteratedFiltering",
    "girsanov": "girsanov.method:Girsanov",
    "metropolis": "samplers.metropolis:Metropolis",
    "ensemble": "samplers.ensemble:Ensemble",
    "pmmh": "samplers.pmmh:ParticleMarginal",
    "gradient_matching": "gaussian_process.gradient_matching:GradientMatching",
    "gp": "gaussian_process.prior:GaussianProcess",
}


def method_class(name: str) -> type[Method]:
    """Imported when it is first asked for."""
    module, _, attribute = METHODS[name].partition(":")
    return getattr(importlib.import_module(f"{__package__}.{module}"), attribute)


def is_replayable(method: Method) -> bool:
    """Whether its draws decide the model's states. A method that also estimates a path sets `replayable = False`."""
    return getattr(method, "replayable", True)
