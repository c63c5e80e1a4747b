"""The file that describes a model to a hub. epidrift drafts the methods; who the team is, only the user can say."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import jsonschema
import referencing
import yaml

import epidrift
from epidrift.errors import InputError
from epidrift.feeds import decode
from epidrift.tasks.submission.rules import read_json

SCHEMA = "model-metadata-schema.json"
_MEMBERS = {
    "model": "a compartmental model kept on the data by a filter",
    "trees": "gradient-boosted trees, pretrained on real and simulated epidemics",
    "autoregression": "an autoregression pooled over locations, with a yearly cycle and holidays",
    "foundation": "a pretrained time-series model",
}


def drafted(team: str, model: str, signals: Sequence[str], members: Sequence[str]) -> dict[str, Any]:
    parts = "; ".join(_MEMBERS.get(name, f'the forecaster "{name}"') for name in members)
    mixed = (
        " Their quantiles are averaged on logs, with weights that follow recent scores."
        " Paths are correlated between weeks and locations as past errors were."
    )
    return {
        "team_abbr": team,
        "model_abbr": model,
        "model_name": model,
        "model_version": f"epidrift {epidrift.__version__}",
        "data_inputs": f"Reported {', '.join(signals)}, by location.",
        "methods": f"A weighted mix of {len(members)} forecasters, by epidrift."
        if len(members) > 1
        else "One forecaster, by epidrift.",
        "methods_long": f"Forecasts come from: {parts}." + mixed * (len(members) > 1),
        "ensemble_of_models": len(members) > 1,
        "ensemble_of_hub_models": False,
    }


def completed(draft: Mapping[str, Any], own: Path | None, schema: Path) -> tuple[str, list[str]]:
    """The file's text, with the user's `own` fields over the `draft`; and the required fields that it still lacks."""
    rules = read_json(schema) if schema.is_file() else {}
    fields = {key: value for key, value in draft.items() if key in rules.get("properties", draft)} | (
        _read(own) if own else {}
    )
    for key in {"team_abbr", "model_abbr"} & set(fields):
        if fields[key] != draft[key]:
            raise InputError(
                f"{own}, {key}",
                f'it is "{fields[key]}", and the files are named for "{draft[key]}".',
                f"Add --{key[:-5]} {fields[key]}.",
            )
    # A hub's schema may point to others on the web. An empty registry keeps those from being fetched.
    validator = jsonschema.Draft202012Validator({**rules, "required": []}, registry=referencing.Registry())
    if error := jsonschema.exceptions.best_match(validator.iter_errors(fields)):
        place = ".".join(map(str, error.absolute_path))
        raise InputError(
            f"{own or 'the metadata'}" + f", {place}" * bool(place),
            f"{error.message[:200]}.",
            f"See {schema} for what the hub takes.",
        )
    return yaml.safe_dump(fields, sort_keys=False, allow_unicode=True), [
        key for key in rules.get("required", ()) if key not in fields
    ]


def _read(path: Path) -> dict[str, Any]:
    try:
        fields = yaml.safe_load(decode(path.read_bytes(), str(path)))
    except OSError as error:
        raise InputError(str(path), f"it cannot be read ({error.strerror}).", "Check the path.") from None
    except yaml.YAMLError as error:
        raise InputError(str(path), f"it is not YAML: {' '.join(str(error).split())}.", "Mend it there.") from None
    if not isinstance(fields, dict):
        raise InputError(str(path), "it holds no fields.", "Write lines such as: team_name: Our team")
    return fields
