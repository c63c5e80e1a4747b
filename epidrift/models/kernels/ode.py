"""The deterministic simulator: classical Runge-Kutta on the flows, so that people are conserved exactly."""

from epidrift.models.algebra import Algebra
from epidrift.models.kernels.source import ends, fixed_steps, net_change, rates


def runge_kutta_step(algebra: Algebra) -> list[str]:
    """Lines that move x0, x1 ... by one step of length h, and set its flows f0, f1 ..."""
    rows = range(len(algebra.x))
    lines = rates(algebra, "ka")
    for before, stage, share in (("ka", "kb", 0.5), ("kb", "kc", 0.5), ("kc", "kd", 1.0)):
        lines += [f"y{row} = x{row} + {share} * h * ({net_change(algebra, row, before)})" for row in rows]
        lines += rates(algebra, stage, at="y")
    lines += [f"f{j} = h * {1 / 6} * (ka{j} + 2.0 * (kb{j} + kc{j}) + kd{j})" for j in range(len(algebra.rates))]
    lines += [f"x{row} = x{row} {net_change(algebra, row, 'f')}" for row in rows]
    # A rate that does not fall to zero with its source (departures, doses) takes only those who are there.
    for j, rate in enumerate(algebra.rates):
        source, target = ends(algebra, j)
        if source and rate.xreplace({algebra.x[int(source[1:])]: 0}) != 0:
            lines += [f"lacking = min(max(-{source}, 0.0), max(f{j}, 0.0))", f"f{j} -= lacking", f"{source} += lacking"]
            lines += [f"{target} -= lacking"] if target else []
    return lines


def source(algebra: Algebra) -> str:
    return fixed_steps(algebra, runge_kutta_step(algebra), pace=1.0)
