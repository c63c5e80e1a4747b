"""Which of a hub's targets a signal can serve."""

import re
from collections.abc import Mapping, Sequence
from typing import Any, Literal

from epidrift.errors import InputError, choose_from
from epidrift.models.language.diseases import names_of
from epidrift.storage.measures import Measure
from epidrift.tasks.submission.rules import Target

Kind = Literal["values", "rate change", "peak week", "peak size"]
_GRAMMAR = {"wk", "week", "weekly", "inc", "rate", "change", "peak"}
_MEASURES = {"admissions": "hosp|admission", "visits": "visit|consultation", "cases": "case", "deaths": "death"}


def kind_of(target: Target) -> Kind:
    words = _words(target.name)
    if {"rate", "change"} <= words:
        return "rate change"
    return "values" if "peak" not in words else "peak week" if "pmf" in target.outputs else "peak size"


def family(base: Target, targets: Sequence[Target]) -> list[Target]:
    """`base`, and the targets that are derived from the same thing: "peak inc flu hosp" from "wk inc flu hosp"."""
    subject = _words(base.name) - _GRAMMAR
    return [base, *(each for each in targets if kind_of(each) != "values" and _words(each.name) - _GRAMMAR == subject)]


def factor(measure: Measure, target: Target) -> float | None:
    """From the signal's unit to the target's; None if the one cannot give the other."""
    if "proportion" in target.units or "percent" in target.units or "%" in target.units:
        return (
            (1.0 if "proportion" in target.units else 100.0) / measure.unit.ceiling if measure.unit.is_share else None
        )
    if re.search(r"100[ ,.]?000|100k", target.units):
        return 1.0 if measure.name == "per_100k" else None
    return 1.0 if measure.unit.whole or "count" not in target.units else None


def base_of(
    signal: str, measure: Measure, named: str | None, project: Mapping[str, Any], targets: Sequence[Target]
) -> Target | None:
    """The target that is `named`; or else the only one of the signal's unit, disease and `measures`."""
    plain = {each.name: each for each in targets if kind_of(each) == "values"}
    if named:
        place = f'the target "{named}" of signals.{signal}'
        if named not in plain:
            derived = any(each.name == named for each in targets)
            cause = (
                "that is worked out from another target, and written with it."
                if derived
                else "the hub has no such target."
            )
            raise InputError(place, cause, choose_from(named, plain))
        if factor(measure, plain[named]) is None:
            cause = f'the hub wants "{plain[named].units}", and the signal\'s unit is "{measure.name}".'
            raise InputError(place, cause, "Name a target in the signal's unit.")
        return plain[named]
    disease = project.get("disease", {}).get("name")
    measured = _MEASURES.get(project.get("signals", {}).get(signal, {}).get("measures"))
    if not (disease and measured):
        return None
    names = [name.lower() for name in names_of(disease)]
    fitting = [
        each
        for each in plain.values()
        if factor(measure, each)
        and re.search(measured, each.words)
        and any(re.search(rf"\b{re.escape(name)}\b", each.words) for name in names)
    ]
    return fitting[0] if len(fitting) == 1 else None


def _words(name: str) -> set[str]:
    return set(re.findall(r"[a-z0-9]+", name.lower()))
