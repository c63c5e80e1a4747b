"""What every method gives back."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from epidrift.models.arrays import Array


@dataclass(frozen=True)
class Paths:
    """Draws of the fitted course of the epidemic, for each day of the window.

    Attributes:
        expected: (days, signals, members): the report that each member expects for the interval that ends that day.
        replicated: The same with the reports' noise, for the coverage of the predictive check.
        series: Each (days, members): compartments, `rt`, `infections`, parameters that change with time.
    """

    expected: Array
    replicated: Array
    series: Mapping[str, Array] = field(default_factory=dict)


@dataclass(frozen=True)
class Fit:
    """Parameters are on their natural scales.

    Attributes:
        draws: Each (chain, draw). An optimiser gives one chain, from the normal approximation at its optimum.
        best: The optimum, or the draw of highest density.
        converged: For a sampler, R-hat at most 1.05 and ESS at least 400. Only such a fit is promoted.
        rhat: Rank-normalised, by parameter. Empty unless the draws are Markov chains, as is `ess`.
        ess: The smaller of the bulk's and the tails'.
        standard_errors: An optimiser's.
        intervals: 95% intervals from profiles.
        statistics: Single figures, such as `log_likelihood`, `log_posterior`, `acceptance` and `evaluations`.
        paths: Left as None, they are simulated from `draws` under the problem's likelihood.
        tables: Each a set of equally long columns, such as a profile or a Q-Q plot.
        notes: Sentences for the reader: why it stopped short, what was assumed.
    """

    draws: Mapping[str, Array]
    best: Mapping[str, float]
    converged: bool
    rhat: Mapping[str, float] = field(default_factory=dict)
    ess: Mapping[str, float] = field(default_factory=dict)
    standard_errors: Mapping[str, float] = field(default_factory=dict)
    statistics: Mapping[str, float] = field(default_factory=dict)
    paths: Paths | None = None
    tables: Mapping[str, Mapping[str, Array]] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    intervals: Mapping[str, tuple[float, float]] = field(default_factory=dict)
