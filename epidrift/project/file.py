"""Reads a project file and its `--set` overrides, and words what is wrong with them."""

import re
import tomllib
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeVar, get_args, get_origin

from pydantic import BaseModel, ValidationError

from epidrift.errors import InputError, choose_from
from epidrift.feeds import decode

MAX_BYTES = 1_000_000
Settings = TypeVar("Settings", bound=BaseModel)
Document = dict[str, Any]  # TOML, before it is validated
_IF_DATA = "Give a project file; `epidrift init` writes one for a data file."
_IF_MISTYPED = "Put text in straight quotes, and a Windows path in single ones: 'C:\\data\\cases.csv'."


def read_document(path: Path, overrides: Sequence[str] = ()) -> Document:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(
            str(path), f"it cannot be read ({error.strerror}).", "Give the path of a project file."
        ) from None
    if len(data) > MAX_BYTES:
        raise InputError(str(path), "it is over 1 MB.", _IF_DATA)
    try:
        document = tomllib.loads(re.sub(r"\r\n?", "\n", decode(data, str(path))).replace("\N{NO-BREAK SPACE}", " "))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        fix = _IF_MISTYPED if ".toml" in path.name.lower() else _IF_DATA
        raise InputError(str(path), f"it is not valid TOML: {error}.", fix) from None
    for override in overrides:
        key, equals, text = override.partition("=")
        if not equals or not key.strip():
            raise InputError(
                f"--set {override}", "it is not KEY=VALUE.", "Write, for example, --set filter.members=500."
            )
        set_key(document, key.strip(), toml_value(text.strip()))
    return document


def set_key(document: Document, key: str, value: object) -> None:
    """Sets a dotted key, making the tables on its way. As in TOML, a part may be in quotes."""
    *tables, last = (part.strip('"') for part in re.split(r'\.(?=(?:[^"]*"[^"]*")*[^"]*$)', key))
    for depth, table in enumerate(tables):
        document = document.setdefault(table, {})
        if not isinstance(document, dict):
            whole = ".".join(tables[: depth + 1])
            raise InputError(key, f"{whole} is a plain value, with no keys of its own.", f"Set {whole} as a whole.")
    document[last] = value


def validate(schema: type[Settings], document: Mapping[str, Any], file: str) -> Settings:
    try:
        return schema.model_validate(document)
    except ValidationError as invalid:
        # A misspelt key is also a missing one, and the misspelling is the better clue.
        error = min(invalid.errors(), key=lambda each: each["type"] != "extra_forbidden")
    keys, section = _locate(schema, error["loc"])
    place = f"{file}, {'.'.join(keys)}" if keys else file
    if error["type"] == "extra_forbidden":
        known = (field.alias or name for name, field in section.model_fields.items())
        raise InputError(place, "unknown key.", choose_from(str(error["loc"][-1]), known))
    if error["type"] == "missing":
        raise InputError(place, "it is missing.", f"Add {'.'.join(keys)} to the project file.")
    if isinstance(cause := error.get("ctx", {}).get("error"), InputError):
        raise InputError(place, cause.cause, cause.fix)
    message = error["msg"].removeprefix("Value error, ")
    if error["type"] == "string_pattern_mismatch":
        message = "Use letters, digits, - and _, and begin with a letter"
    cause = (
        "these settings will not do." if isinstance(error["input"], dict) else f"{error['input']!r:.80} will not do."
    )
    raise InputError(place, cause, message[0].upper() + message[1:].rstrip(".") + ".")


def toml_value(text: str) -> object:
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except (tomllib.TOMLDecodeError, RecursionError):
        return text


def _locate(schema: type[BaseModel], location: Sequence[int | str]) -> tuple[list[str], type[BaseModel]]:
    """The keys of an error's location, less pydantic's labels for a union's branches, and the section they end in."""
    keys: list[str] = []
    section, kinds = schema, list(_leaves(schema))
    for part in map(str, location):
        sections = [kind for kind in kinds if isinstance(kind, type) and issubclass(kind, BaseModel)]
        containers = [kind for kind in kinds if get_origin(kind) in (dict, tuple, list)]
        if branch := [each for each in sections if each.__name__ in part or _is_tag(each, part)]:
            kinds = list(branch)
        elif "[" in part or not (sections or containers):
            continue
        elif sections:
            keys.append(part)
            section = sections[0]
            field = {each.alias or name: each for name, each in section.model_fields.items()}.get(part)
            kinds = list(_leaves(field.annotation)) if field else []
        else:
            keys.append(part)
            kinds = list(_leaves(get_args(containers[0])[get_origin(containers[0]) is dict]))
    return keys, section


def _is_tag(section: type[BaseModel], part: str) -> bool:
    method = section.model_fields.get("method")
    return method is not None and part not in section.model_fields and part in get_args(method.annotation)


def _leaves(annotation: Any) -> Iterator[Any]:
    """The alternatives of a type, through unions and `Annotated`."""
    if get_origin(annotation) in (None, dict, tuple, list):
        yield annotation
    else:
        for argument in get_args(annotation):
            if isinstance(argument, type) or get_origin(argument):
                yield from _leaves(argument)
