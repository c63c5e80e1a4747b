"""Euler-Maruyama: each flow is r h + sqrt(r h / ν) z, plus its share of any white noise on a parameter.

In sub-step s, draw `s × (transitions + noisy parameters) + k` is the z of transition k, or after those the dW/√h
of a noisy parameter. `precision` is ν: 1 gives the Markov chain's own noise, and infinity none.
"""

from collections.abc import Sequence

import sympy

from epidrift.models.algebra import Algebra
from epidrift.models.kernels.source import Buffer, assign, ends, fixed_steps, rates


def noise_count(algebra: Algebra) -> int:
    return len(algebra.rates) + len(algebra.white_noise)


def euler_step(algebra: Algebra, corrections: Sequence[sympy.Expr] | None = None, steered: bool = False) -> list[str]:
    """One sub-step. `corrections` are added to the flows, and may use the symbols h and dw0, dw1 ...

    If `steered`, the standard normals are not drawn here, but read from z0, z1 ...
    """

    def noise(k: int, variance: str) -> str:
        if steered:
            return f"math.sqrt({variance}) * z{k}"
        return f"scaled_normal(key, s * {noise_count(algebra)} + {k}, member, {variance})"

    count = len(algebra.rates)
    increments = [sympy.Symbol(f"dw{k}", real=True) for k in range(len(algebra.white_noise))]
    lines = rates(algebra, "r") + [f"{dw} = {noise(count + k, 'h')}" for k, dw in enumerate(increments)]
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
        lines.append(f"f{j} = mean + e{j} + {noise(j, 'variance')}")
        lines += [f"f{j} = {source} if f{j} > {source} else f{j}"] if source else []
        lines += [f"f{j} = -{target} if f{j} < -{target} else f{j}", f"{target} += f{j}"] if target else []
        lines += [f"{source} -= f{j}"] if source else []
    return lines


def source(algebra: Algebra, corrections: Sequence[sympy.Expr] | None = None) -> str:
    return fixed_steps(algebra, euler_step(algebra, corrections), pace=0.5)


def steered_source(algebra: Algebra, corrections: Sequence[sympy.Expr] | None = None) -> str:
    """As `source`, but each noise's sum over the span, scaled to unit variance, is given in a further row of `p`.

    The sub-steps share it out as a Brownian bridge does: by rotating it against a fresh draw.
    """
    draws = range(noise_count(algebra))
    w = Buffer(algebra, given=[f"ahead{k}" for k in draws])
    lines = [f"share = 1.0 / max({w['steps']} - s, 1.0)", "now, later = math.sqrt(share), math.sqrt(1.0 - share)"]
    for k in draws:
        ahead = w[f"ahead{k}"]
        lines += [
            f"fresh = normal(key, s * {len(draws)} + {k}, member)",
            f"z{k}, {ahead} = now * {ahead} + later * fresh, later * {ahead} - now * fresh",
        ]
    return fixed_steps(algebra, lines + euler_step(algebra, corrections, steered=True), pace=0.5, w=w)
