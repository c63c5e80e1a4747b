"""Contact matrices: read, checked, and regrouped into the model's strata."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from epidrift.errors import InputError
from epidrift.feeds.files.loading import load
from epidrift.feeds.files.sheet import Sheet, fold
from epidrift.feeds.files.sources import Access
from epidrift.feeds.structure.ages import open_ended, shares_within, spans_of, tile
from epidrift.feeds.structure.settings import MatrixSource
from epidrift.feeds.wording import listing, quote
from epidrift.models.arrays import Array

_MOST_BANDS = 200
_LOPSIDED = 0.05  # the share of contacts that only one side has, from which the user is told


@dataclass(frozen=True, eq=False)
class ContactMatrix:
    """Attributes:
    daily: (bands, bands): the contacts of one person in the row's band.
    within: (counted, bands, strata): the share of each of the population's own groups in a band and a stratum.
    """

    file: str
    daily: Array
    within: Array

    def events(self, counted: Array) -> Array:
        """(strata, strata): all contacts in a day, where the population's own groups have these sizes."""
        people = np.tensordot(counted, self.within, 1)
        return people.T @ self.daily @ (people / people.sum(axis=1, keepdims=True).clip(1e-300))

    def reciprocity_note(self, counted: Array, averaged: bool) -> str | None:
        """As many contacts should go from one band to another as come back."""
        people = np.tensordot(counted, self.within, 1).sum(axis=1)[:, None]
        own, turned = (
            np.abs(each - each.T).sum() / max(2 * each.sum(), 1e-300)
            for each in (people * self.daily, people * self.daily.T)
        )
        if own <= _LOPSIDED:
            return None
        done = "The two directions were averaged." if averaged else "It is used as it stands."
        doubt = " It fits better transposed: a row should be one person's contacts." * bool(turned < own / 2)
        return f"{self.file}: with this population, contacts between bands differ by {own:.0%} each way. {done}{doubt}"


def read_contacts(
    source: MatrixSource, given: Sequence[str], counted: Sequence[str], names: Sequence[str], access: Access
) -> ContactMatrix:
    """`given` names the bands of a bare matrix. `counted` are the population's own groups, and `names` the strata."""
    bare = source.model_copy(update={"header_line": source.header_line or 1})
    sheet = load(source.source, bare if given else source, [], "strata.contacts", access).sheet
    bands, daily = _parsed(sheet, given)
    if sorted(map(fold, bands)) == sorted(map(fold, names)) and list(counted) == list(names):
        order = [list(map(fold, bands)).index(fold(name)) for name in names]
        same = np.eye(len(names))
        return ContactMatrix(sheet.name, daily[np.ix_(order, order)], same[:, :, None] * same)
    spans = [spans_of(each) for each in (counted, bands, names)]
    if not (spans[0] and spans[1] and spans[2] and tile(spans[1]) and min(spans[1])[0] <= min(spans[2])[0]):
        cause = f"its names, {listing(bands)}, are not those of the strata, {listing(names)}."
        fix = "Give it the same names. Age bands may differ, if they leave no gap: they are then regrouped."
        raise InputError(sheet.name, cause, fix)
    return ContactMatrix(sheet.name, daily, shares_within(spans[0], open_ended(spans[1]), spans[2]))


def _parsed(sheet: Sheet, given: Sequence[str]) -> tuple[list[str], Array]:
    if len(sheet) > _MOST_BANDS:
        raise InputError(sheet.name, f"it has {len(sheet):,} rows.", f"A contact matrix may have {_MOST_BANDS}.")
    lines = [
        (f"{sheet.name}, line 1", list(sheet.header)),
        *((sheet.place(n), sheet.row(n)) for n in range(len(sheet))),
    ]
    lines = [(place, row[: max(at + 1 for at, cell in enumerate(row) if cell)]) for place, row in lines if any(row)]
    if given:
        across = down = list(given)
    else:
        if sorted(row[-1] for _, row in lines[1:]) == sorted(lines[0][1][:-1]):  # the names down are the last column
            lines = [(place, [row[-1], *row[:-1]]) for place, row in lines]
        across, down = lines[0][1], [row[0] for _, row in lines[1:]]
        if all(np.isfinite(_number(cell)) for cell in across) and len(across) == len(lines) and down != across[1:]:
            fix = 'Add them, or list them in order: strata.contact_bands = ["0-4", "5-9", ...].'
            raise InputError(sheet.name, "the matrix has no names across and down.", fix)
        lines = [(place, row[1:]) for place, row in lines[1:]]
        across = across[1:] if lines and len(across) > len(lines[0][1]) else across
    fix = "Give one row and one column for each band" + (" of strata.contact_bands." if given else ", with its name.")
    for place, row in lines:
        if len(row) != len(lines) or len(row) != len(across):
            cause = (
                f"the matrix is not square: it has {len(lines)} rows, {len(across)} names, and {len(row)} numbers here."
            )
            raise InputError(place, cause, fix)
    if not lines or sorted(map(fold, across)) != sorted(map(fold, down)) or len(set(map(fold, down))) < len(down):
        cause = f"its names across, {listing(across)}, are not those down, {listing(down)}, each once."
        raise InputError(sheet.name, cause, fix)
    for place, row in lines:
        for name, cell in zip(across, row, strict=True):
            if not 0 <= _number(cell) < np.inf:
                cause = f"under {quote(name)}, {quote(cell)} is {'negative' if _number(cell) < 0 else 'not a number'}."
                raise InputError(place, cause, "Give a day's contacts of one person in the row: 0 or more.")
    order = [list(map(fold, across)).index(fold(name)) for name in down]
    return down, np.array([list(map(_number, row)) for _, row in lines])[:, order]


def _number(cell: str) -> float:
    try:
        return float(cell.replace(",", ".").replace("−", "-"))
    except ValueError:
        return np.nan
