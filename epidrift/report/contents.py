"""The report's table of contents: what is read, and which sections each page has."""

import json
from collections.abc import Sequence

from epidrift.errors import InputError
from epidrift.report import scope
from epidrift.report.page.document import Masthead, document
from epidrift.report.page.parts import Page, Section
from epidrift.report.place import Place
from epidrift.report.results import read_histories, read_standing
from epidrift.report.scores import read_backtest, read_backtested, read_stored
from epidrift.report.sections import (
    about,
    control,
    estimates,
    forecast,
    overview,
    quality,
    refits,
    skill,
    strata,
    thresholds,
)
from epidrift.report.wording import capital, day, plural
from epidrift.storage import Store

_LAST_RUNS = 10
_SIMULATED = "Simulated data: nothing in this report describes a real epidemic."
_UNNAMED = "all"  # the location of a feed that has none


def compose(store: Store, only: Sequence[str] = ()) -> str:
    """The whole HTML file."""
    contents = _Contents(store, only)
    if contents.alone:
        (code,) = contents.names
        return document(contents.masthead(), contents.page(code), {}, ())
    return document(contents.masthead(), contents.home(), contents.names, map(contents.page, contents.names))


class _Contents:
    """`names` labels the locations that have pages. A location that is `alone` has the report's only page."""

    def __init__(self, store: Store, only: Sequence[str]) -> None:
        stored = store.exists()
        reader = store.snapshot() if stored else store
        self.backtested, self.left_out = read_backtested(store.output), list[str]()
        try:
            backtest = read_backtest(store.output, self.backtested.notes)
        except InputError as error:
            if not stored:
                raise
            backtest, self.left_out = None, [f"The backtest. {error}"]
        self.runs, self.warnings = reader.history(_LAST_RUNS), reader.read_note("warnings") or ()
        settings = json.loads(self.runs[-1].project or "{}") if self.runs else {}
        noted, model = reader.read_note("project") or {}, settings.get("model", {})
        self.title = noted.get("name") or settings.get("name") or self.backtested.name or store.output.name
        self.simulated = noted.get("simulated") or settings.get("simulated") or self.backtested.simulated
        self.catalogued = bool(model.get("name")) and ":" not in model["name"] and not model.get("compartments")

        tested = () if backtest is None else backtest.table["location"].unique()
        self.now = read_standing(reader, {code: self.backtested.labels.get(code, "") for code in tested}, only)
        places, groups = self.now.places, reader.groups()
        self.answers, self.fits = control.read_answers(reader, groups), refits.read_refits(reader, groups, places.index)
        studied = [*(each.summary.locations for each in self.fits), *(each.record.locations for each in self.answers)]
        paged = list(dict.fromkeys([*scope.with_pages(places, studied), *self.now.totals[: scope.MOST_TOTALS]]))
        self.names = dict(sorted(places.loc[paged, "label"].items(), key=lambda item: item[1].casefold()))
        self.alone, self.most_days = len(places) == 1, scope.history_days(len(places))
        self.histories = read_histories(reader, self.now, paged, self.most_days)
        self.strata = strata.read_strata(reader, self.now, paged)
        self.scores = [each for each in (read_stored(reader, self.most_days), backtest) if each]
        self.pooled = [
            each.only(places.index.difference(self.now.totals)) if self.now.totals else each for each in self.scores
        ]
        if only:
            self.scores, self.pooled = ([each.only(paged) for each in own] for own in (self.scores, self.pooled))
            self.left_out.append(f"All but the {plural(len(paged), 'location')} asked for.")

    def masthead(self) -> Masthead:
        sources = [f" from run {run.run}, of {run.committed_at:%Y-%m-%d %H:%M} UTC" for run in self.runs[-1:]]
        return Masthead(self.title, _SIMULATED if self.simulated else "", f"Written by epidrift{''.join(sources)}.")

    def home(self) -> Page:
        sections = [
            *(each for name in self.now.totals[:1] for each in overview.headline(self.now, name, self.names[name])),
            *thresholds.thresholds(self.now),
            *overview.first_page(self.now, self.names),
            *forecast.outlook(list(map(self._place, self.names))),
            *skill.skill(self.pooled, self.names),
            *control.control(self.answers, self.names),
            *refits.refits(self.fits, self.names),
            *self._closing(),
        ]
        return Page(
            "All locations", self._subtitle(plural(len(self.now.places) - len(self.now.totals), "location")), sections
        )

    def page(self, code: str) -> Page:
        place = self._place(code)
        sections = [
            *overview.headline(self.now, code),
            *thresholds.thresholds_at(self.now, code),
            *forecast.forecast(place),
            *strata.strata(self.strata, place),
            *estimates.reproduction(place),
            *estimates.fit(place),
            *forecast.past_forecasts(place),
            *(skill.skill(self.scores, self.names) if self.alone else skill.skill_at(self.scores, code)),
            *control.control_at(self.answers, code),
            *refits.refits_at(self.fits, code, self.most_days),
            *estimates.compartments(place),
            *estimates.parameters(place),
            *quality.quality(place),
            *(self._closing() if self.alone else ()),
        ]
        name, population = self.names[code], self.now.places.at[code, "population"]
        facts = (f"population {population:,.0f}" if population > 0 else "", f"code {code}" if name != code else "")
        return Page(self.title if self.alone and name == _UNNAMED else name, self._subtitle(*facts), sections)

    def _place(self, code: str) -> Place:
        return Place(code, self.now, self.histories, self.catalogued)

    def _closing(self) -> list[Section]:
        omissions = [*about.omissions(self.now, len(self.names), self.histories, self.scores), *self.left_out]
        return [*about.data_notes(self.warnings, self.runs), *about.about(self.runs, omissions)]

    def _subtitle(self, *facts: str) -> str:
        dated = "" if self.now.origin is None else f"Data to {day(self.now.origin)}"
        return capital(" · ".join(filter(None, [dated, *facts])))
