"""Rewrites a model's contacts, so that its people can meet those of other strata or other places."""

import ast
from collections.abc import Mapping
from dataclasses import replace

from epidrift.models.language.algebra import algebra_of
from epidrift.models.language.declaration import Model, Transition
from epidrift.models.parameters.kinds import Estimated, Parameter
from epidrift.models.parameters.priors import Normal

COUPLING, EXPOSURE = "coupling", "travel_exposure"
_SHARE, _EVERYONE, _AWAY = "stratum_share", "all_strata", "travel_away"
_PLACEHOLDER = Estimated(Normal(0.0, 1e-12))  # a row of the state that is filled in from outside


def drivers(model: Model) -> tuple[str, ...]:
    """The infected compartments that act on other people."""
    met = {name for each in model.transitions for name in _met_in(model, each)}
    return tuple(name for name in model.compartments if name in met)


def for_one_stratum(model: Model) -> Model:
    """A stratum moves as the whole population would if all were like it, scaled down by its share.

    That holds for any form of rate, so strata that are alike and mix at random add up to the model itself. The new
    inputs are the stratum's share, the size of all strata, and for each of the `drivers` the number that it meets.
    """
    own = {name: f"({name} / {_SHARE})" for name in model.compartments} | {"N": _EVERYONE}
    transitions = tuple(
        replace(
            each, rate=f"{_SHARE} * ({_rewritten(model, each, own | {x: f'met_{x}' for x in _met_in(model, each)})})"
        )
        for each in model.transitions
    )
    inputs = (*model.inputs, _SHARE, _EVERYONE, *(f"met_{name}" for name in drivers(model)))
    return replace(model, transitions=transitions, inputs=inputs, infected=_infected(model))


def with_travel(model: Model, coupling: Parameter) -> Model:
    """A share of contacts, 1 - exp(-coupling × exposure), is made with people who live elsewhere.

    The exposure is the travellers in both directions, per resident. After it comes, for each of the `drivers`,
    log(1 + the number that this place would have at the prevalence elsewhere).
    """
    transitions = []
    for each in model.transitions:
        met = {x: f"((1 - {_AWAY}) * {x} + {_AWAY} * max(exp(outside_{x}) - 1, 0))" for x in _met_in(model, each)}
        transitions.append(replace(each, rate=_rewritten(model, each, met)) if met else each)
    outside = dict.fromkeys((EXPOSURE, *(f"outside_{name}" for name in drivers(model))), _PLACEHOLDER)
    return replace(
        model,
        transitions=tuple(transitions),
        parameters={**model.parameters, COUPLING: coupling, **outside},
        derived={**model.derived, _AWAY: f"1 - exp(-{COUPLING} * {EXPOSURE})"},
        infected=_infected(model),
    )


def _infected(model: Model) -> tuple[str, ...]:
    return tuple(model.compartments[row] for row in algebra_of(model).infected)


def _met_in(model: Model, transition: Transition) -> list[str]:
    algebra, column = algebra_of(model), model.transitions.index(transition)
    if transition.source is None and column not in algebra.infections:
        return []
    return [x for x in _infected(model) if x != transition.source and algebra.rates[column].has(algebra.names[x])]


def _rewritten(model: Model, transition: Transition, formulas: Mapping[str, str]) -> str:
    """Its rate with some names replaced, also within the derived parameters that it uses."""

    def tree(text: str) -> ast.expr:
        return ast.parse(" ".join(text.split()), mode="eval").body

    class Replacer(ast.NodeTransformer):
        def visit_Name(self, node: ast.Name) -> ast.AST:
            if node.id in model.derived:
                return self.visit(tree(model.derived[node.id]))
            return tree(formulas[node.id]) if node.id in formulas else node

    return ast.unparse(Replacer().visit(tree(transition.rate)))
