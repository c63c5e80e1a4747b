"""Euler-multinomial steps in whole people (Bretó, He, Ionides and King 2009).

Of the X in a compartment, Bin(X, 1 - exp(-h Σr / X)) leave in a step, split by rate. Arrivals from outside are
Poisson. All rates are read before anyone moves, and the step is never shortened: it is part of the model.
"""

from epidrift.models.algebra import Algebra
from epidrift.models.kernels.counting import BLOCK, POISSON_TRIALS
from epidrift.models.kernels.source import Buffer, divide_span, each_member, ends, nested, rates, sub_step_length

_IMPORTS = "from epidrift.models.kernels.counting import take, workspace\n"


def source(algebra: Algebra) -> str:
    columns = range(len(algebra.rates))
    sources, targets = zip(*(ends(algebra, j) for j in columns), strict=True)
    w = Buffer(algebra, ["outside", *(f"moved{j}" for j in columns)], lanes=BLOCK)
    chances = [sub_step_length(w), *w.unpack, *rates(algebra, "r")]
    chances += [f"r{j} = 0.0 if r{j} < 0.0 else r{j} * h" for j in columns]
    for name in dict.fromkeys(sources):
        chances += _chances(w, name, [j for j in columns if sources[j] == name])
    sub_step = each_member(chances)
    for j in columns:
        sub_step += [] if sources[j] else each_member([f"{w['outside']} = {POISSON_TRIALS}"])
        pool, moved = w.row(sources[j] or "outside"), w.row(f"moved{j}")
        sub_step.append(f"take({pool}, {moved}, key, s * {len(columns)} + {j}, first + low, scratch)")
    sub_step += each_member(
        f"{w[row]} += {w[f'moved{j}']}" for j in columns for row in (f"flow{j}", targets[j]) if row is not None
    )
    work = [*divide_span(w, ["density = 1.0 / step"]), *nested("for s in range(most):", sub_step)]
    return w.module(work, _IMPORTS, setup=["scratch = workspace()"])


def _chances(w: Buffer, compartment: str | None, exits: list[int]) -> list[str]:
    """Lines that store the chance of each exit, for someone who has taken none of those before it."""
    if compartment is None:
        return [f"{w[f'moved{j}']} = r{j} * {1 / POISSON_TRIALS}" for j in exits]
    lines = [
        "total = " + " + ".join(f"r{j}" for j in exits),
        f"stay, change = exp_and_expm1(-total / ({compartment} + 1e-300))",
    ]
    if len(exits) == 1:
        return [*lines, f"{w[f'moved{exits[0]}']} = -change"]
    lines.append("per_rate = -change / (total + 1e-300)")
    for j in reversed(exits):
        lines += [f"stay += r{j} * per_rate", f"{w[f'moved{j}']} = r{j} * per_rate / stay"]
    return lines
