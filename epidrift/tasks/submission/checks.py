"""Checks a finished table against a hub's rules. It knows nothing of how the table was made."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from epidrift.tasks.submission.rules import Output, Target

_OUTPUT = ("output_type", "output_type_id", "value")


def faults(table: pd.DataFrame, targets: Sequence[Target]) -> Iterator[str]:
    """What the hub would refuse. `targets` are those of the table's round."""
    tasks = [name for name in table if name not in _OUTPUT]
    if table.duplicated([*tasks, *_OUTPUT[:2]]).any():
        yield "a row is repeated"
    for target in targets:
        rows = table[table[target.column] == target.name] if target.column else table
        if len(rows):
            yield from (f'"{target.name}" {fault}' for fault in _of_target(rows, target, tasks))


def _of_target(rows: pd.DataFrame, target: Target, tasks: list[str]) -> Iterator[str]:
    for column, allowed in target.allowed.items():
        found = set(rows[column].dropna())
        if strange := found - set(allowed):
            yield f"has the {column} {min(strange)}, which the hub does not list"
        if lacking := set(target.required[column]) - found if column != target.round else ():
            yield f"lacks the {column} {min(lacking)}, which the hub requires"
    for name in sorted({*target.outputs, *rows["output_type"]}):
        own = rows[rows["output_type"] == name]
        if name not in target.outputs or (own.empty and target.outputs[name].required):
            yield f"{'lacks' if own.empty else 'may not have'} the output type {name}"
        elif len(own):
            yield from (f"has a {name} {fault}" for fault in _of_output(own, name, target.outputs[name], tasks))


def _of_output(rows: pd.DataFrame, name: str, output: Output, tasks: list[str]) -> Iterator[str]:
    values, ids = rows["value"].to_numpy(float), rows["output_type_id"]
    by_task = rows.groupby(tasks, dropna=False)
    if not (np.isfinite(values) & (output.minimum <= values) & (values <= output.maximum)).all():
        yield f"outside {output.minimum:g} to {output.maximum:g}"
    if output.whole and (values != np.rint(values)).any():
        yield "that is no whole number"
    if output.ids and not (
        ids.isin(output.ids).all() and by_task["output_type_id"].agg(set(output.required_ids).issubset).all()
    ):
        yield "whose ids are not the hub's"
    if (
        name == "quantile"
        and (rows.sort_values("output_type_id").groupby(tasks, dropna=False)["value"].diff() < 0).any()
    ):
        yield "below that of a lower level"
    if name == "pmf" and not np.allclose(by_task["value"].sum(), 1.0, rtol=0, atol=1e-8):
        yield "that does not sum to 1"
    if name == "sample":
        rules = output.samples
        if (
            not by_task.size()
            .between(rules.get("min_samples_per_task", 1), rules.get("max_samples_per_task", np.inf))
            .all()
        ):
            yield "count that the hub does not take"
        if ids.astype(str).str.len().max() > rules.get("max_length", np.inf):
            yield "id that is too long"
