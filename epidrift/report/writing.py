"""Puts the report together, and writes it."""

import os
from collections.abc import Sequence
from pathlib import Path

from epidrift.errors import RunError
from epidrift.report import scope
from epidrift.report.page.blocks import Page
from epidrift.report.page.document import Masthead, document
from epidrift.report.place import Place
from epidrift.report.results import read_histories, read_standing
from epidrift.report.sections import estimates, forecast, quality, standing
from epidrift.storage import Store


def write_report(store: Store, locations: Sequence[str] = (), target: Path | None = None) -> Path:
    reader = store.snapshot()
    now = read_standing(reader)
    paged = scope.with_pages(now.places)
    histories = read_histories(reader, now, paged, scope.history_days(len(now.places)))
    names = now.places.loc[paged, "label"].sort_values().to_dict()

    def page(code):
        place = Place(code, now, histories)
        parts = (
            forecast.forecast,
            estimates.reproduction,
            estimates.fit,
            forecast.past_forecasts,
            estimates.compartments,
            estimates.parameters,
            quality.quality,
        )
        return Page(names[code], "", [*standing.headline(now, code), *(each for part in parts for each in part(place))])

    project = reader.read_note("project") or {}
    masthead = Masthead(project.get("name", store.output.name), "Simulated data." * bool(project.get("simulated")), "")
    text = document(masthead, Page("All locations", "", standing.overview(now, paged)), names, map(page, names))
    target = target or store.output / "report.html"
    draft = target.with_name(f".{target.name}.{os.getpid()}")
    try:
        draft.write_text(text, encoding="utf-8")
        draft.replace(target)
    except OSError as error:
        draft.unlink(missing_ok=True)
        raise RunError(f"{target}: {error.strerror}.") from None
    return target
