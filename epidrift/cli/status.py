"""`epidrift status`: where each location stands, and how the last runs went."""

import math
import textwrap
from collections.abc import Callable, Iterator
from itertools import chain
from typing import TYPE_CHECKING, Annotated, Any

import typer
from rich import box
from rich.console import Console, RenderableType
from rich.table import Table
from rich.text import Text

from epidrift.cli.options import Mirror, Output, Overrides
from epidrift.cli.results import Results, find_store
from epidrift.storage.trend import TREND_WORDS, doubling_words, growth_words, provisional_words

if TYPE_CHECKING:
    from epidrift.storage.overview import Overview
    from epidrift.storage.reading import Reader

_MOST_LOCATIONS = 60
_MOST_WARNINGS = 10
_STYLES = ("bold red", "red", "", "blue", "bold blue")  # Colours only repeat what the words say.
_TRENDS = tuple((*trend, style) for trend, style in zip(TREND_WORDS, _STYLES, strict=True))


def status(
    results: Results = None,
    everything: Annotated[bool, typer.Option("--all", help="Show every location, run and warning.")] = False,
    output: Output = None,
    overrides: Overrides = None,
    mirror: Mirror = None,
) -> None:
    """Show each location's Rt, growth and forecast, with the last runs, refits and warnings."""
    from epidrift.storage.overview import overview

    commit = find_store(results, output, overrides).snapshot()
    console, most = Console(), None if everything else _MOST_LOCATIONS
    console.print(summary_table(commit, most))
    for part in (*_thresholds(commit, most), *_growth(overview(commit), most)):
        console.print(part)
    for part in (_runs(commit, None if everything else 5), *_refits(commit), *_warnings(commit, everything)):
        console.print(part)


def summary_table(results: "Reader", most: int | None = _MOST_LOCATIONS) -> Table:
    """Location, Rt, trend and next week. Of more than `most` locations, those likeliest to be growing are shown."""
    from epidrift.storage.overview import overview

    now = overview(results)
    rows, newest = now.table, now.table["day"].max()
    title = f"On {newest:%Y-%m-%d}: medians, with 90% intervals" if rows["day"].count() else "No analysis yet"
    table = _table(title + (" (simulated data)" if results.read_note("project", {}).get("simulated") else ""))
    if most is not None and len(rows) > most:
        table.caption = f"The {most} of {len(rows):,} locations likeliest to be growing. `status --all` shows all."
    table.add_column("Location", overflow="fold")
    table.add_column("Rt", justify="right", no_wrap=True)
    table.add_column("Trend", no_wrap=True)
    next_week = now.measure.titled(f"Next week's {now.signal}") if now.signal else "Next week"
    table.add_column(_literal(next_week), justify="right", no_wrap=True)
    for row in _shown(now, most):
        table.add_row(
            _literal(row.label + (f" (to {row.day:%Y-%m-%d})" if row.day < newest else "")),
            _interval(row.rt, row.rt_low, row.rt_high, "{:.2f}".format),
            next((Text(word, style) for least, word, style in _TRENDS if row.growth_probability >= least), "-"),
            _interval(row.next_week, row.next_week_low, row.next_week_high, now.measure.text),
        )
    return table


def _thresholds(results: "Reader", most: int | None) -> Iterator[Table]:
    """The likeliest to be passed come first."""
    from epidrift.report.wording import chance, peak_words
    from epidrift.storage.thresholds import risks

    if not (found := risks(results)):
        return
    title, labels = f"The chance of being above each threshold by {found[0].last_day}", results.locations()["label"]
    table = _table(title, "Location", "Threshold", "Chance", "Likely by", "Highest (90% interval)")
    for risk in found[:most]:
        level, likely = f"{risk.signal} {risk.measure.text(risk.threshold)}", risk.first_day_at(0.5)
        table.add_row(
            _literal(labels[risk.location]), _literal(level), chance(risk.chance), str(likely or "-"), peak_words(risk)
        )
    if len(found[:most]) < len(found):
        table.caption = f"And {len(found) - len(found[:most]):,} more. `status --all` shows all."
    yield table


def _shown(now: "Overview", most: int | None) -> Iterator[Any]:
    rows = now.table
    if most is not None and len(rows) > most:
        rows = rows.sort_values(["growth_probability", "rt"], ascending=False).head(most)
    return chain(now.table.reindex(now.totals).itertuples(), rows.drop(now.totals, errors="ignore").itertuples())


def _growth(now: "Overview", most: int | None) -> Iterator[RenderableType]:
    table = _table("Growth of infections", "Location", "A day", "Doubling time")
    for row in _shown(now, most) if now.table["growth_rate"].count() else ():
        time, spread = doubling_words(row.growth_rate_low, row.growth_rate, row.growth_rate_high)
        rate = _interval(row.growth_rate, row.growth_rate_low, row.growth_rate_high, growth_words, " to ")
        table.add_row(_literal(row.label), rate, f"{time} ({spread})" if spread else time)
    if table.row_count:
        yield table
    if now.basis:
        yield _literal(f"{now.basis} {provisional_words(now.provisional_days)}".strip()).append("\n")


def _runs(results: "Reader", last: int | None) -> Table:
    table = _table("Last runs", "Run", "Kind", "Committed (UTC)", "Notes")
    said: set[str] = set(results.read_note("warnings", []))
    for run in results.history(last):
        notes = " ".join(note for note in run.notes if note not in said)
        said.update(run.notes)
        notes = notes if last is None else textwrap.shorten(notes, 90, placeholder=" ...")
        table.add_row(str(run.run), run.kind, f"{run.committed_at:%Y-%m-%d %H:%M}", _literal(notes))
    return table


def _refits(results: "Reader") -> Iterator[Table]:
    table = _table("Newest refits", "Name", "Fit", "Method", "Locations", "Converged", "Promoted")
    for path in results.groups():
        parts = path.split("/")
        if parts[0] == "refit" and parts[2:] == ["summary"] and (fit := results.read_record(path)) is not None:
            counts = (fit.sizes["location"], fit["converged"].sum().item(), fit["promoted"].sum().item())
            table.add_row(_literal(parts[1]), str(fit["fit"].item()), fit.attrs["method"], *map(str, counts))
    if table.row_count:
        yield table


def _warnings(results: "Reader", everything: bool) -> Iterator[RenderableType]:
    failures = [f"Location {name} failed: {cause}" for name, cause in results.read_note("failures", {}).items()]
    warnings = [*failures, *results.read_note("warnings", [])]
    shown = warnings if everything else warnings[:_MOST_WARNINGS]
    for warning in shown:
        yield Text.assemble(("Warning: ", "yellow"), _literal(str(warning)))
    if len(shown) < len(warnings):
        yield f"And {len(warnings) - len(shown)} more warnings: `status --all` shows them."


def _table(title: str, *columns: str) -> Table:
    table = Table(*columns, title=title, box=box.SIMPLE_HEAD, title_justify="left", caption_justify="left")
    table.pad_edge, table.collapse_padding = False, True  # So that long names and large counts fit in 80 columns.
    return table


def _interval(median: float, low: float, high: float, style: Callable[[float], str], dash: str = "-") -> str:
    ends = style(low), style(high)
    dash = " to " if "-" in "".join(ends) else dash  # An exponent has a dash of its own.
    return "-" if math.isnan(median) else f"{style(median)} ({dash.join(ends)})"


def _literal(text: str) -> Text:
    """A feed's text, which must act neither as Rich markup nor as the terminal's escape codes."""
    return Text("".join(character if character.isprintable() else " " for character in text))
