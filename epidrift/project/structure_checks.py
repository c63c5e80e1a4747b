"""Settings that cannot go with strata, travel or totals."""

from collections.abc import Iterator

from epidrift.errors import InputError, choose_from
from epidrift.project.filter import FilterSettings
from epidrift.project.parameters import ParameterSettings
from epidrift.project.schema import ProjectSettings
from epidrift.project.signals import DelaySettings

_FOR_STRATA = ("enkf", "etkf", "eakf", "hybrid", "particle")
_FOR_TRAVEL = ("etkf", "eakf")
MOST_THRESHOLDS = 500


def check_structure(given: ProjectSettings, method: FilterSettings) -> None:
    """Raises `InputError`."""
    for error in (*_of_strata(given, method), *_of_travel(given, method)):
        raise error
    if given.totals and given.population is None:
        raise InputError("totals", "the parts are weighted by their populations.", "Add [population].")
    if len(given.thresholds) > MOST_THRESHOLDS:
        cause = f"they have {len(given.thresholds):,} different thresholds, and the limit is {MOST_THRESHOLDS}."
        raise InputError("signals", cause, "Round them, so that locations share some.")


def check_threshold_locations(given: ProjectSettings, locations: list[str]) -> None:
    for name, signal in given.signals.items():
        for place in (x for x in signal.thresholds if isinstance(signal.thresholds, dict) and x not in locations):
            cause = f'"{place}" is not a location of the feeds, nor a total.'
            raise InputError(f"signals.{name}.thresholds", cause, choose_from(str(place), locations))


def _of_strata(given: ProjectSettings, method: FilterSettings) -> Iterator[InputError]:
    feeds = [name for name, feed in given.feeds.items() if feed.stratum]
    varied = [(place, may) for place, may, each in _parameters(given) if each and each.varies]
    for place in (place for place, may in varied if not may):
        yield InputError(place, "it cannot differ between strata.", "Give one value, or one prior.")
    if not given.is_stratified:
        asking = [*(f"feeds.{name}.stratum" for name in feeds), *["strata"] * bool(given.strata), *dict(varied)]
        fix = "Give [population] a source with a row for each, and name their column with population.stratum."
        yield from (InputError(place, "the sizes of the strata are not known.", fix) for place in asking)
        return
    if method.method not in _FOR_STRATA:
        yield InputError("filter.method", f'"{method.method}" cannot follow strata.', choose_from("", _FOR_STRATA))
    for name in (name for name, each in given.inputs.items() if (each.feed or next(iter(given.feeds))) in feeds):
        yield InputError(
            f"inputs.{name}", "its feed has strata, and an input has none.", "Read it from a feed of its own."
        )


def _of_travel(given: ProjectSettings, method: FilterSettings) -> Iterator[InputError]:
    if given.travel is None:
        return
    if given.is_stratified or given.travel.stratum:
        yield InputError("travel", "it cannot be combined with strata.", "Use one or the other in a project.")
    if given.variants:
        yield InputError("variants", "they cannot be combined with travel.", "Remove one of the two.")
    if method.method not in _FOR_TRAVEL or (method.model_extra or {}).get("rotate"):
        cause = "travel needs a filter that can be localised, and that keeps each member's place."
        yield InputError("filter.method", cause, 'Leave it out, or use "etkf" or "eakf" without rotate.')


def _parameters(given: ProjectSettings) -> Iterator[tuple[str, bool, ParameterSettings | None]]:
    """Each one's place, and whether it may differ between strata."""
    yield from ((f"parameters.{name}", True, each) for name, each in given.parameters.items())
    for name, signal in given.signals.items():
        for key in ("ascertainment", "stay", "background", "dispersion", "sd"):
            yield f"signals.{name}.{key}", key in ("ascertainment", "stay"), getattr(signal, key)
        yield f"signals.{name}.delay.mean", True, signal.delay.mean if isinstance(signal.delay, DelaySettings) else None
