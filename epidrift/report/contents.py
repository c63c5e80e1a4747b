"""The report's table of contents: what is read, and which sections each page has."""

import json
from collections.abc import Sequence

from epidrift.errors import InputError
from epidrift.report import scope
from epidrift.report.page.blocks import Page, Section
from epidrift.report.page.document import Masthead, document
from epidrift.report.place import Place
from epidrift.report.results import read_histories, read_standing
from epidrift.report.scores import read_backtest, read_backtested, read_stored
from epidrift.report.sections import about, control, estimates, forecast, quality, refits, skill, standing
from epidrift.report.wording import capital, day, plural
from epidrift.storage import Store

_LAST_RUNS = 10
_SIMULATED = "Simulated data: nothing in this report describes a real epidemic."


def compose(store: Store, only: Sequence[str] = ()) -> str:
    """The whole HTML file."""
    stored, backtested, left_out = store.exists(), read_backtested(store.output), []
    reader = store.snapshot() if stored else store
    try:
        backtest = read_backtest(store.output, backtested.notes)
    except InputError as error:
        if not stored:
            raise
        backtest, left_out = None, [f"The backtest. {error}"]
    tested = () if backtest is None else backtest.table["location"].unique()
    now = read_standing(reader, {code: backtested.labels.get(code, "") for code in tested}, only)
    runs, groups = reader.history(_LAST_RUNS), reader.groups()
    answers = control.read_answers(reader, groups)
    fits = refits.read_refits(reader, groups, set(now.places.index))
    studied = [*(each.summary.locations for each in fits), *(each.record.locations for each in answers)]
    paged = scope.with_pages(now.places, studied)
    names = dict(sorted(now.places.loc[paged, "label"].items(), key=lambda item: item[1].casefold()))
    alone = len(now.places) == 1
    most_days = scope.history_days(len(now.places))
    histories = read_histories(reader, now, paged, most_days)
    scores = [each for each in (read_stored(reader, most_days), backtest) if each]
    if only:
        scores = [each.only(paged) for each in scores]
        left_out.append(f"Every location but the {plural(len(paged), 'location')} asked for.")
    settings = json.loads(runs[-1].project or "{}") if runs else {}
    model = settings.get("model", {})
    catalogued = bool(model.get("name")) and ":" not in model["name"] and not model.get("compartments")

    def sections_of(code: str) -> list[Section]:
        place = Place(code, now, histories, catalogued)
        return [
            *standing.headline(now, code),
            *forecast.forecast(place),
            *estimates.reproduction(place),
            *estimates.fit(place),
            *forecast.past_forecasts(place),
            *(skill.skill_at(scores, code) if not alone else skill.skill(scores, names)),
            *control.control_at(answers, code),
            *refits.refits_at(fits, code, most_days),
            *estimates.compartments(place),
            *estimates.parameters(place),
            *quality.quality(place),
        ]

    closing = [
        *about.data_notes(reader.read_note("warnings") or (), runs),
        *about.about(runs, [*about.omissions(now, len(paged), histories, scores), *left_out]),
    ]
    project = settings | (reader.read_note("project") or {})
    name = project.get("name") or backtested.name or store.output.name
    simulated = project.get("simulated") or backtested.simulated
    footer = (
        f"Written by epidrift from run {runs[-1].run} of {day(runs[-1].committed_at)}."
        if runs
        else "Written by epidrift."
    )
    masthead = Masthead(name, _SIMULATED if simulated else "", footer)
    dated = [] if now.origin is None else [f"Data to {day(now.origin)}"]

    def page_of(code: str, *more: Section) -> Page:
        population = now.places.at[code, "population"]
        facts = [
            *dated,
            *[f"population {population:,.0f}"] * bool(population > 0),
            *[f"code {code}"] * (names[code] != code),
        ]
        title = name if alone and names[code] == "all" else names[code]
        return Page(title, capital(" · ".join(facts)), [*sections_of(code), *more])

    if alone:
        return document(masthead, page_of(paged[0], *closing), {}, ())
    opening = [
        *standing.overview(now, names),
        *skill.skill(scores, names),
        *control.control(answers, names),
        *refits.refits(fits, names),
    ]
    home = Page("All locations", " · ".join([*dated, plural(len(now.places), "location")]), [*opening, *closing])
    return document(masthead, home, names, map(page_of, names))
