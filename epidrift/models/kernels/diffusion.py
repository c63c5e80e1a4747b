"""Euler-Maruyama: each flow is r h + sqrt(r h / ν) z, plus its share of any white noise on a parameter.

In sub-step s, draw `s × (transitions + noisy parameters) + k` is the z of transition k, or after those the dW/√h
of a noisy parameter. `precision` is ν: 1 gives the Markov chain's own noise, and infinity none.
"""

from collections.abc import Sequence

import sympy

from epidrift.models.algebra import Algebra
from epidrift.models.kernels.source import assign, ends, fixed_steps, rates


def euler_step(algebra: Algebra, corrections: Sequence[sympy.Expr] | None = None) -> list[str]:
    """One sub-step. `corrections` are added to the flows, and may use the symbols h and dw0, dw1 ..."""
    count = len(algebra.rates)
    draws = count + len(algebra.white_noise)
    increments = [sympy.Symbol(f"dw{k}", real=True) for k in range(len(algebra.white_noise))]
    lines = rates(algebra, "r")
    lines += [f"{dw} = scaled_normal(key, s * {draws} + {count + k}, member, h)" for k, dw in enumerate(increments)]
    extra = [
        sum(dw * gains[j] for dw, gains in zip(increments, algebra.white_noise, strict=True)) for j in range(count)
    ]
    lines += assign({f"e{j}": sympy.S(extra[j] + (corrections[j] if corrections else 0)) for j in range(count)}, "ec")
    for j in range(count):
        source, target = ends(algebra, j)
        lines += [f"mean = r{j} * h", "variance = abs(mean) * (1.0 / precision)"]
        # Beside an empty compartment the noise is tapered: cutting it off there would create infections.
        for size, sign in ((source, "-"), (target, "+")):
            if size:
                lines += [f"room = {size} {sign} mean", f"room = room * room * {1 / 9} if room > 0.0 else 0.0"]
                lines.append("variance = room if room < variance else variance")
        lines.append(f"f{j} = mean + e{j} + scaled_normal(key, s * {draws} + {j}, member, variance)")
        lines += [f"f{j} = {source} if f{j} > {source} else f{j}"] if source else []
        lines += [f"f{j} = -{target} if f{j} < -{target} else f{j}", f"{target} += f{j}"] if target else []
        lines += [f"{source} -= f{j}"] if source else []
    return lines


def source(algebra: Algebra) -> str:
    return fixed_steps(algebra, euler_step(algebra), pace=0.5)
