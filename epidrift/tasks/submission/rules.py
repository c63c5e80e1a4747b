"""A hub's rules, as its tasks.json gives them (hubverse schemas 2 to 6)."""

import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import Any

from epidrift.errors import InputError
from epidrift.feeds import decode

_LARGEST = 20_000_000  # bytes
_FORM = "Give the file hub-config/tasks.json from the hub's repository."


@dataclass(frozen=True)
class Output:
    """One type of output. `ids` are those allowed, and `samples` says how samples are to be numbered."""

    ids: Sequence[Any]
    required_ids: Sequence[Any]
    required: bool
    whole: bool
    minimum: float
    maximum: float
    samples: Mapping[str, Any]


@dataclass(frozen=True)
class Target:
    """One target in one kind of round.

    Attributes:
        column: The column that holds its `name`; None at a hub that has only this target.
        allowed: The values that each of the other task columns may have. None are allowed in one that is left empty.
        round: The column that holds the round's date.
        words: All that the hub says of it, in lower case.
    """

    name: str
    column: str | None
    units: str
    words: str
    round: str
    allowed: Mapping[str, Sequence[Any]]
    required: Mapping[str, Sequence[Any]]
    outputs: Mapping[str, Output]

    @property
    def rounds(self) -> list[date]:
        return [date.fromisoformat(each) for each in self.allowed[self.round]]


def read_rules(path: Path) -> list[Target]:
    try:
        targets = list(_targets(read_json(path)))
        _ = [each.rounds for each in targets]
    except InputError:
        raise
    except (KeyError, TypeError, AttributeError, ValueError) as error:
        cause = f"it has no {error}" if isinstance(error, KeyError) else str(error)
        raise InputError(str(path), f"this is not a hub's list of tasks: {cause}.", _FORM) from None
    if not targets:
        raise InputError(str(path), "it lists no target.", _FORM)
    return targets


def read_json(path: Path) -> Any:
    try:
        if path.stat().st_size > _LARGEST:
            raise InputError(str(path), f"it is larger than {_LARGEST // 10**6} MB.", _FORM)
        return json.loads(decode(path.read_bytes(), str(path)))
    except OSError as error:
        raise InputError(str(path), f"it cannot be read ({error.strerror}).", "Check the path.") from None
    except json.JSONDecodeError as error:
        raise InputError(
            f"{path}, line {error.lineno}", f"it is not JSON: {error.msg}.", "Get it from the hub again."
        ) from None


def _targets(document: Mapping[str, Any]) -> Iterator[Target]:
    for round_ in document["rounds"]:
        for task in round_["model_tasks"]:
            ids = task["task_ids"]
            dated = (
                round_["round_id"]
                if round_["round_id_from_variable"]
                else next(name for name in ids if name.endswith("date") and not name.startswith("target"))
            )
            outputs = {name: _output(each) for name, each in task["output_type"].items()}
            for about in task["target_metadata"]:
                column, name = next(iter((about["target_keys"] or {None: about["target_id"]}).items()))
                name = name[0] if isinstance(name, list) else name
                others = {key: each for key, each in ids.items() if key != column}
                yield Target(
                    name,
                    column,
                    str(about.get("target_units", "")).lower(),
                    " ".join([name, about.get("target_name", ""), about.get("description", "")]).lower(),
                    dated,
                    {key: _values(each) for key, each in others.items()},
                    {key: each.get("required") or [] for key, each in others.items()},
                    outputs,
                )


def _values(listed: Mapping[str, Any]) -> list[Any]:
    return [each for each in (*(listed.get("required") or ()), *(listed.get("optional") or ())) if each != "NA"]


def _output(given: Mapping[str, Any]) -> Output:
    ids, value, samples = given.get("output_type_id") or {}, given["value"], given.get("output_type_id_params", {})
    needed = _values({"required": ids.get("required")})
    return Output(
        _values(ids),
        needed,
        bool(given.get("is_required", samples.get("is_required", False))),
        value["type"] == "integer",
        float(value.get("minimum", "-inf")),
        float(value.get("maximum", "inf")),
        samples,
    )
