"""Uses and describes whichever epidrift is on the path. It knows no internal module, so it runs on every version."""

import dataclasses
import inspect
import pickle
import pkgutil
import re
import sys
import tomllib
from contextlib import suppress
from pathlib import Path
from typing import get_args, get_type_hints

import epidrift

FLOWS = {name: f"epidrift.flows.{name}.{name}_flow" for name in ("daily", "refit", "control", "backtest")}
TREE = Path(epidrift.__file__).parent.parent


def run(path, steps):
    """Runs flows with plain parameters, as a deployment does. Returns all that is stored after the last."""
    for flow, parameters in steps:
        pkgutil.resolve_name(FLOWS[flow])(path=str(path), options={"workers": 1}, **parameters)
    return stored(epidrift.load_project(path).output)


def stored(output):
    history = [dataclasses.asdict(each) for each in epidrift.history(output)]
    runs = [each["run"] for each in history]
    return {
        "groups": {node.path: node.to_dataset().compute().copy() for node in epidrift.open(output).subtree},
        "observations": {run: epidrift.observations(output, run=run) for run in (None, *runs)},
        "history": history,
    }


def surface():
    """For each kind of promise: its places, each with the arguments or keys that it takes."""
    keys = _tables("project", type(_project().settings).model_json_schema())
    kinds = {"names": _names(), "commands": _commands(), "keys": keys, "fits": _fits(), "flows": _flows()}
    return {kind: dict(places) for kind, places in kinds.items()}


def _takes(named=(), required=(), ordered=()):
    return {"named": set(named), "required": set(required), "ordered": list(ordered)}


def _signature(function):
    try:
        given = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):  # a value, or a built-in
        return _takes()
    plain = [each for each in given if each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD)]
    return _takes(
        named=[each.name for each in plain if each.kind != each.POSITIONAL_ONLY]
        + ["*" for each in given if each.kind == each.VAR_POSITIONAL]
        + ["**" for each in given if each.kind == each.VAR_KEYWORD],
        required=[each.name for each in plain if each.default is each.empty],
        ordered=[each.name for each in plain if each.kind != each.KEYWORD_ONLY],
    )


def _names():
    public = {name: getattr(epidrift, name) for name in epidrift.__all__}
    public |= {f"FILTERS[{name}]": each for name, each in epidrift.FILTERS.items()}
    for name, each in public.items():
        yield name, _signature(each)
        if dataclasses.is_dataclass(each):
            yield f"{name} fields", _takes(field.name for field in dataclasses.fields(each) if field.name[0] != "_")
    for name, kind in (public | {"project": type(_project())}).items():
        for member in dir(kind) if inspect.isclass(kind) else ():
            if member[0] != "_":
                yield f"{name}.{member}", _signature(getattr(kind, member))
    for name, model in epidrift.CATALOGUE.items():
        yield f"CATALOGUE[{name}] compartments", _takes(model.compartments)
        yield f"CATALOGUE[{name}] transitions", _takes(each.name for each in model.transitions)
        yield f"CATALOGUE[{name}] parameters", _takes([*model.parameters, *model.derived])
    yield "LEVELS", _takes(ordered=epidrift.LEVELS)


def _commands():
    import typer

    script = tomllib.loads((TREE / "pyproject.toml").read_text())["project"]["scripts"]["epidrift"]
    module = inspect.getmodule(pkgutil.resolve_name(script))
    root = typer.main.get_command(next(each for each in vars(module).values() if isinstance(each, typer.Typer)))
    for name, command in {"": root, **root.commands}.items():
        place = f"epidrift {name}".strip()
        flags = [each for each in command.params if each.param_type_name == "option"]
        arguments = [each for each in command.params if each.param_type_name == "argument"]
        required = [each.opts[0] for each in flags if each.required]
        required += [f"argument {index}" for index, each in enumerate(arguments) if each.required]
        named = [f"argument {index}" for index in range(len(arguments))]
        named += [f"argument {index} repeated" for index, each in enumerate(arguments) if each.nargs == -1]
        hints = get_type_hints(command.callback)
        for each in flags:
            for flag in (*each.opts, *each.secondary_opts):
                named += [flag if each.is_flag else f"{flag} VALUE", *[f"{flag} repeated"] * each.multiple]
                named += [f"{flag} {choice}" for choice in _choices(hints.get(each.name))]
        yield place, _takes(named, required)


def _choices(annotation):
    """The words of a `Literal`, through unions and lists."""
    return (
        [annotation]
        if isinstance(annotation, str)
        else [word for each in get_args(annotation) for word in _choices(each)]
    )


def _project(*overrides):
    return epidrift.load_project(TREE / "examples" / "italy.toml", overrides)


def _fits():
    """The keys of a way to fit are its fields. The refusal of an unknown way lists the known ones."""
    try:
        _way_to_fit("?")
    except epidrift.InputError as error:
        for word in re.findall(r"\w+", error.fix):
            with suppress(epidrift.InputError):
                yield f"refit by {word}", _takes(field.name for field in dataclasses.fields(_way_to_fit(word)))


def _way_to_fit(method):
    return _project(f"refit.probe.method={method}").settings.refit["probe"].build()


def _tables(name, schema):
    """Each dotted key of a JSON schema, with the keys or the words that it takes."""
    found = {}

    def walk(place, node, within=()):
        if node.get("$ref") in within:  # as a parameter's table holds one for each stratum
            return set()
        within = (*within, node["$ref"]) if "$ref" in node else within
        node = schema["$defs"][node["$ref"].rpartition("/")[2]] if "$ref" in node else node
        entry = found.setdefault(place, _takes())
        words = [*node.get("enum", ()), *([node["const"]] if "const" in node else ())]
        entry["named"] |= {*node.get("properties", ()), *(f"= {word}" for word in words)}
        # A key is needed only if every form of the value needs it: a new form beside a number asks nothing.
        forms = [each for each in (*node.get("anyOf", ()), *node.get("oneOf", ())) if each.get("type") != "null"]
        asked = [walk(place, each, within) for each in forms]
        needed = set.intersection(*asked) if forms else set(node.get("required", ()))
        under_any_name = next(iter(node.get("patternProperties", {}).values()), node.get("additionalProperties"))
        inner = {"*": under_any_name, "[]": node.get("items")}
        for key, each in (inner | node.get("properties", {})).items():
            if isinstance(each, dict):
                walk(f"{place}.{key}", each, within)
        entry["required"] = needed
        return needed

    walk(name, schema)
    return found.items()


def _flows():
    for entry_point in FLOWS.values():
        flow = pkgutil.resolve_name(entry_point)
        yield entry_point, _signature(flow.fn)
        yield f"{entry_point} is called {flow.name}", _takes()
        options = inspect.signature(flow.fn).parameters["options"].default
        yield from _tables(f"{entry_point} options", type(options).model_json_schema())


def deployments(path):
    """The entry point and the parameters of each deployment that `epidrift serve` would leave on a server."""
    from epidrift.flows.daily import daily_flow
    from epidrift.flows.serve import plan

    options = inspect.signature(daily_flow.fn).parameters["options"].default
    made = [each.deployment() for each in plan([path], options)]
    return [(each.flow_name, each.entrypoint, each.parameters) for each in made]


def describe(path):
    return surface(), deployments(path)


if __name__ == "__main__":
    tree, letter = map(Path, sys.argv[1:])
    assert TREE.samefile(tree), f"{TREE} was imported in place of {tree}"
    function, arguments = pickle.loads(letter.read_bytes())
    letter.write_bytes(pickle.dumps(globals()[function](*arguments)))
