"""What follows from a declaration by symbolic derivation: drift, Jacobian, noise and the reproduction number."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import accumulate

import numpy as np
import sympy

from epidrift.errors import InputError
from epidrift.models.arrays import Array
from epidrift.models.language.declaration import Model
from epidrift.models.language.expressions import parse

# Takes x (compartments, members) and p (parameters then inputs, members); gives (formulas, members).
Formulas = Callable[[Array, Array], Array]

_MOST_INFECTED_FOR_CLOSED_FORM = 8  # where people can go back to an earlier compartment
_MOST_PATHS = 150  # where they cannot
_derived: dict[str, "Algebra"] = {}


def algebra_of(model: Model) -> "Algebra":
    """The model's algebra, shared by all models that differ only in their parameters' values."""
    structure = replace(model, parameters=dict.fromkeys(model.parameters, 0.0))
    if (key := repr(structure)) not in _derived:
        _derived[key] = Algebra(structure)
    return _derived[key]


class Algebra:
    """Symbols are positional (`x0`, `p3`), so that no name of the user's reaches generated code.

    Attributes:
        x: A symbol for each compartment.
        p: A symbol for each parameter, then for each input.
        total: The symbol `N`. It stays a symbol in `rates`; `written_out` replaces it.
        names: What each of the user's names stands for.
        rates: Each transition's rate.
        stoichiometry: (compartments, transitions), of -1, 0 and 1.
    """

    def __init__(self, model: Model) -> None:
        self.model = model
        self.x = tuple(sympy.Symbol(f"x{row}", real=True) for row in range(len(model.compartments)))
        others = (*model.parameters, *model.inputs)
        self.p = tuple(sympy.Symbol(f"p{row}", real=True) for row in range(len(others)))
        self.total = sympy.Symbol("N", positive=True)
        self.names = dict(zip((*model.compartments, *others, "N"), (*self.x, *self.p, self.total), strict=True))
        for name, text in model.derived.items():
            self.names[name] = self.parse(text, f"derived {name}")
        self.rates = tuple(self.parse(each.rate, f"rate of {each.name}") for each in model.transitions)
        self.initial = {name: self.parse(text, f"initial {name}") for name, text in model.initial.items()}
        for name, formula in self.initial.items():
            if formula.has(*self.x):
                raise InputError(
                    f"model {model.name}, initial {name}",
                    "it uses a compartment.",
                    "Use only parameters and N.",
                )
        self.noise_sizes = {
            self.names[name]: self.parse(text, f"noise on {name}") for name, text in model.noise.items()
        }
        self.stoichiometry = np.array(
            [
                [(each.target == name) - (each.source == name) for each in model.transitions]
                for name in model.compartments
            ]
        )

    def __reduce__(self) -> tuple[Callable[[Model], "Algebra"], tuple[Model]]:
        return algebra_of, (self.model,)

    def parse(self, text: str, part: str) -> sympy.Expr:
        return parse(text, self.names, f"model {self.model.name}, {part}")

    @property
    def closed(self) -> bool:
        """Whether no one enters or leaves, so that N is constant."""
        return not self.stoichiometry.sum(axis=0).any()

    def written_out(self, formula: sympy.Expr) -> sympy.Expr:
        """With N as the sum of the compartments, ready to be differentiated."""
        return formula.xreplace({self.total: sympy.Add(*self.x)})

    def derivative(self, formula: sympy.Expr, symbol: sympy.Symbol) -> sympy.Expr:
        """∂formula/∂symbol, counting a compartment's part in N, and keeping N as a symbol."""
        through_total = formula.diff(self.total) if symbol in self.x else 0
        return formula.diff(symbol) + through_total

    @cached_property
    def drift(self) -> sympy.Matrix:
        """x' = Σ v_j r_j, as a column."""
        return sympy.Matrix(self.stoichiometry) * sympy.Matrix(self.rates)

    @cached_property
    def jacobian(self) -> sympy.Matrix:
        """∂drift/∂x."""
        return sympy.Matrix([[self.derivative(change, x) for x in self.x] for change in self.drift])

    @cached_property
    def white_noise(self) -> tuple[tuple[sympy.Expr, ...], ...]:
        """For each noisy parameter, what each transition's flow gains per unit of its dW."""
        return tuple(tuple(size * rate.diff(p) for rate in self.rates) for p, size in self.noise_sizes.items())

    def formulas(self, formulas: Sequence[sympy.Expr]) -> Formulas:
        """A NumPy function that evaluates `formulas` for every member. Rows of `p` past the model's are ignored."""
        function = sympy.lambdify([self.x, self.p, self.total], list(formulas), "numpy", cse=True, docstring_limit=0)
        needs_total = any(sympy.S(formula).has(self.total) for formula in formulas)

        def evaluate(x: Array, p: Array) -> Array:
            results = np.empty((len(formulas), x.shape[1]))
            total = x.sum(axis=0) if needs_total else None
            for row, result in enumerate(function(x, p[: len(self.p)], total)):
                results[row] = result
            return results

        return evaluate

    @cached_property
    def flow_rates(self) -> Formulas:
        return self.formulas(self.rates)

    @cached_property
    def initial_sizes(self) -> Formulas:
        """Reads the population from the sum of `x`, and gives the compartments listed in `model.initial`."""
        return self.formulas(list(self.initial.values()))

    @cached_property
    def infected(self) -> tuple[int, ...]:
        """Rows on a path from being infected to infecting others."""
        model = self.model
        if model.infected is not None:
            return tuple(model.compartments.index(name) for name in model.infected)
        drivers = [
            {name for name, x in zip(model.compartments, self.x, strict=True) if rate.has(x) and name != each.source}
            for each, rate in zip(model.transitions, self.rates, strict=True)
        ]
        contacts = [(each, by) for each, by in zip(model.transitions, drivers, strict=True) if by and each.target]
        susceptible = {each.source for each, _ in contacts}
        edges = {
            (each.source, each.target)
            for each in model.transitions
            if each.source and each.target and not {each.source, each.target} & susceptible
        }
        found: set[str] = set()
        for each, by in contacts:
            if each.target and each.target not in susceptible:
                found |= _reached({each.target}, edges) & _reached(by, {(b, a) for a, b in edges})
        return tuple(row for row, name in enumerate(model.compartments) if name in found)

    @cached_property
    def infections(self) -> tuple[int, ...]:
        """The transitions that are new infections: into the infected, from outside them, and driven by them."""
        names = {self.model.compartments[row] for row in self.infected}
        symbols = [self.x[row] for row in self.infected]
        return tuple(
            column
            for column, each in enumerate(self.model.transitions)
            if each.target in names and each.source not in names and self.rates[column].has(*symbols)
        )

    @cached_property
    def susceptible(self) -> int | None:
        """The row that the first of the `infections` takes from, if there is one."""
        source = self.model.transitions[self.infections[0]].source if self.infections else None
        return self.model.compartments.index(source) if source else None

    @cached_property
    def sources(self) -> tuple[int | None, ...]:
        """For each of the `infected`, the row that its people were in before the nearest infection that leads to it."""
        model = self.model
        names = [model.compartments[row] for row in self.infected]
        onward = [(each.source, each.target) for each in model.transitions if {each.source, each.target} <= {*names}]
        found: dict[str | None, str | None] = {}
        for column in self.infections:
            found.setdefault(model.transitions[column].target, model.transitions[column].source)
        for _ in names:
            found = {target: found[source] for source, target in reversed(onward) if source in found} | found
        rows = {name: row for row, name in enumerate(model.compartments)}
        return tuple(rows.get(found[name] or "") if name in found else self.susceptible for name in names)

    @cached_property
    def groups(self) -> tuple[tuple[int, ...], ...]:
        """The sets of rows that no one enters or leaves, such as each age group of a model without births."""
        model, groups = self.model, list[tuple[int, ...]]()
        links = {(each.source or "", each.target or "") for each in model.transitions}
        links |= {(each.source, each.target) for each in model.transfers}
        inner = {pair for a, b in links if a and b for pair in ((a, b), (b, a))}
        doors = {a or b for a, b in links if not (a and b)}
        for name in model.compartments:
            if not (joined := _reached({name}, inner)) & doors:
                groups.append(tuple(row for row, each in enumerate(model.compartments) if each in joined))
        return tuple(dict.fromkeys(groups))

    @cached_property
    def next_generation(self) -> tuple[sympy.Matrix, sympy.Matrix]:
        """F (new infections) and V (progress and removal), after van den Driessche and Watmough (2002)."""
        if not self.infections:
            raise InputError(
                f"model {self.model.name}",
                "no transition looks like an infection, so Rt is not defined.",
                'Make one rate depend on an infectious compartment, or list them: infected = ["E", "I"].',
            )
        rows = list(self.infected)
        symbols = [self.x[row] for row in rows]
        slopes = sympy.Matrix([[rate.diff(x) if rate.has(x) else 0 for x in symbols] for rate in self.rates])
        new = np.isin(np.arange(len(self.rates)), self.infections)
        into = self.stoichiometry[rows]
        return sympy.Matrix(into * new) * slopes, -sympy.Matrix(into * ~new) * slopes

    @cached_property
    def rt_formula(self) -> sympy.Expr | None:
        """The spectral radius of F V⁻¹ in closed form, when all infections enter one compartment."""
        return self._offspring and self._offspring[0]

    @cached_property
    def _offspring(self) -> tuple[sympy.Expr, ...] | None:
        """f V⁻ⁿ e for n = 1, 2, 3: Rt, and Rt times the generation time's first moment and half its second."""
        if len(self.entries) != 1 or (stays := self.stays) is None:
            return None
        return tuple((self.next_generation[0].row(self.entries[0]) * days)[0] for days in stays)

    @cached_property
    def entries(self) -> list[int]:
        """The positions, among the `infected`, of the compartments that new infections enter."""
        new = self.next_generation[0]
        return [row for row in range(new.rows) if any(entry != 0 for entry in new.row(row))]

    @cached_property
    def stays(self) -> list[sympy.Matrix] | None:
        """The columns of V⁻¹, V⁻² and V⁻³ for the `entries`; None if they would be too long to write out."""
        removal = self.next_generation[1]
        chain = removal.is_lower and _paths(removal) <= _MOST_PATHS
        if not (chain or removal.rows <= _MOST_INFECTED_FOR_CLOSED_FORM):
            return None
        days, found = sympy.eye(removal.rows)[:, self.entries], []
        try:
            for _ in range(3):
                found.append(days := removal.lower_triangular_solve(days) if chain else removal.LUsolve(days))
        except (ValueError, TypeError):
            raise InputError(
                f"model {self.model.name}",
                "an infected compartment has no way out, so Rt is infinite.",
                "Add a transition that leaves it.",
            ) from None
        return found

    @cached_property
    def _rt_parts(self) -> Formulas:
        new, removal = self.next_generation
        return self.formulas([*new, *removal] if self.rt_formula is None else [self.rt_formula])

    @cached_property
    def _offspring_parts(self) -> Formulas:
        return self.formulas(self._offspring or ())

    def rt(self, x: Array, p: Array) -> Array:
        """The reproduction number at each member's state; at a wholly susceptible state it is R0."""
        return self._offspring_by_matrix(x, p)[0] if self.rt_formula is None else self._rt_parts(x, p)[0]

    def generations(self, x: Array, p: Array) -> tuple[Array, Array, Array]:
        """Each member's Rt, and the mean and variance of its generation time. With no transmission those are 1."""
        rt, first, second = self._offspring_by_matrix(x, p) if self.rt_formula is None else self._offspring_parts(x, p)
        mean, square = (np.divide(each, rt, out=np.ones(len(rt)), where=rt > 0) for each in (first, second))
        return rt, mean, 2 * square - mean**2

    def _offspring_by_matrix(self, x: Array, p: Array) -> Array:
        """As `_offspring`, for the mix of types that the epidemic settles into: the leading eigenvectors of F V⁻¹."""
        parts, size = self._rt_parts(x, p), len(self.infected)
        sound, found = np.isfinite(parts).all(axis=0), np.full((3, x.shape[1]), np.nan)
        new, removal = parts[:, sound].reshape(2, size, size, -1).transpose(0, 3, 1, 2)
        entries, days = np.flatnonzero(new.any(axis=(0, 2))), np.linalg.inv(removal)
        if not len(entries):
            found[:, sound] = 0.0
            return found
        powers = list(accumulate([new[:, entries], days, days, days], np.matmul))[1:]
        matrices = [each[..., entries] for each in powers]
        (radius, right), (_, left) = leading(matrices[0]), leading(matrices[0].transpose(0, 2, 1))
        overlap = np.maximum((left * right).sum(axis=1), 1e-300)
        found[:, sound] = radius, *(np.einsum("mi,mij,mj->m", left, each, right) / overlap for each in matrices[1:])
        return found


def leading(matrices: Array) -> tuple[Array, Array]:
    """The largest eigenvalue of each non-negative matrix, and its vector."""
    values, vectors = np.linalg.eig(matrices)
    largest, each = values.real.argmax(axis=1), np.arange(len(matrices))
    return np.abs(values).max(axis=1), np.abs(vectors[each, :, largest])


def _paths(removal: sympy.Matrix) -> int:
    """The ways through a lower triangular V, each of which is a term of the closed form."""
    into: list[int] = []
    for row in range(removal.rows):
        into.append(max(sum(into[column] for column in range(row) if removal[row, column] != 0), 1))
    return sum(into)


def _reached(start: set[str], edges: set[tuple[str, str]]) -> set[str]:
    reached = set(start)
    while more := {target for source, target in edges if source in reached} - reached:
        reached |= more
    return reached
