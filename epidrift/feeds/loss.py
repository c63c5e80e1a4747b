"""Refusing a feed that has suddenly lost its history or most of its locations."""

import pandas as pd

from epidrift.errors import InputError
from epidrift.feeds.surveillance import Surveillance

_FIX = (
    "The store is as it was. If the source is damaged, run again once it is mended. "
    "If the change is meant, set accept_loss = true in the feed's section for one run."
)
_REVISION_DAYS = 14  # publishers do withdraw a few days at either end


def guard_against_loss(new: Surveillance, previous: pd.DataFrame) -> None:
    """Raise `InputError` if `new` holds far less than the store does.

    `previous` is indexed by location, with the `first` and `last` day reported and the number of `reports`.
    """
    if new.accepts_loss or previous.empty:
        return
    first, last = pd.to_datetime(previous["first"]), pd.to_datetime(previous["last"])
    # Feeds cut at an earlier day on purpose are held only to what the store knew by then.
    cut = last if new.as_of is None else last.clip(upper=pd.Timestamp(new.as_of))
    held = pd.DataFrame({"first": first, "last": cut, "days": (cut - first).dt.days + 1})
    held["reports"] = previous["reports"] * held["days"] / ((last - first).dt.days + 1)
    held = held[held["days"] > 0]

    now = new.table.groupby("location").agg(first=("start", "min"), last=("end", "max"), reports=("end", "size"))
    gone = held.index.difference(now.index)
    if 2 * len(gone) > len(held):
        names = ", ".join(map(str, gone[:5])) + (" ..." if len(gone) > 5 else "")
        raise InputError("feeds", f"{len(gone)} of the store's {len(held)} locations are gone ({names}).", _FIX)

    held = held.drop(gone)
    now = now.loc[held.index]
    slack = (held["days"] / 2).clip(lower=1, upper=_REVISION_DAYS)
    lost = (
        ((now["first"] - held["first"]).dt.days > slack.clip(lower=held["days"] / 10))
        | ((held["last"] - now["last"]).dt.days > slack)
        | (now["reports"] < held["reports"] / 2)
    )
    if lost.any() and 2 * lost.sum() >= len(held):
        name = lost.idxmax()
        was, has = held.loc[name], now.loc[name]
        raise InputError(
            "feeds",
            f'history is lost in {lost.sum()} of {len(held)} locations. For "{name}" the store has '
            f"{was['reports']:,.0f} reports from {was['first']:%Y-%m-%d} to {was['last']:%Y-%m-%d}, and the "
            f"feed now has {has['reports']:,} from {has['first']:%Y-%m-%d} to {has['last']:%Y-%m-%d}.",
            _FIX,
        )
