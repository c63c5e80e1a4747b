"""The Markov chain itself, event by event: Gillespie's (1977) direct method.

A block's members take their events in step, so that the loop vectorises. Event e uses the draws 2e and 2e + 1.
"""

from epidrift.models.algebra import Algebra
from epidrift.models.kernels.source import Buffer, each_member, ends, nested, net_change, rates

MAX_EVENTS = 1_000_000  # for one member in one call

_TOO_MANY = (
    f"the exact simulator met more than {MAX_EVENTS:,} events in a day. "
    'For so large an epidemic, set model.simulator = "binomial".'
)


def source(algebra: Algebra) -> str:
    w, columns = Buffer(algebra), range(len(algebra.rates))
    event = [*w.unpack, *rates(algebra, "r"), "total = 0.0"]
    for j in columns:
        source, _ = ends(algebra, j)
        barred = f"(r{j} < 0.0) | ({source} < 1.0)" if source else f"r{j} < 0.0"
        event += [f"total += 0.0 if {barred} else r{j}", f"through{j} = total"]
    event += [
        f"left = {w['span']} + log(uniform(key, 2 * event, member)) / total",
        "happens = left > 0.0",
        f"{w['span']} = left if happens else 0.0",
        "busy += happens",
        "pick = uniform(key, 2 * event + 1, member) * total",
        # Zero, unless a rate is NaN or infinite: that must reach the state, where the filters look for it.
        "taint = total - total",
    ]
    for j in columns:
        chosen = f"happens & (pick <= through{j})" + (f" & (pick > through{j - 1})" if j else "")
        event.append(f"f{j} = 1.0 + taint if {chosen} else taint")
    event += [f"x{row} = x{row} {net_change(algebra, row, 'f')}" for row in range(len(algebra.x))]
    events = ["busy = 0", *each_member([*event, *w.keep]), "event += 1"]
    events += nested(f"if event > {MAX_EVENTS}:", [f"raise RunError({_TOO_MANY!r})"])
    work = [*each_member(w.fetch), "event, busy = 0, 1", *nested("while busy:", events)]
    return w.module(work, "from epidrift.errors import RunError\n")
