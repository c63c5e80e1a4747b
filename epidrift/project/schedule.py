"""`[schedule]`: when `epidrift serve` starts each flow, and when a run calls for someone."""

from datetime import date, datetime
from typing import Annotated, Any
from zoneinfo import ZoneInfo, available_timezones

from cronsim import CronSim, CronSimError
from pydantic import AfterValidator, BeforeValidator, Field

from epidrift.errors import InputError, choose_from
from epidrift.project.section import Section

_CRON_FIX = 'Give the minute, hour, day, month and weekday, as in "30 6 * * mon-fri"; or false, for no schedule.'


def _cron(given: Any) -> str | None:
    if given is False or given is None:
        return None
    if not isinstance(given, str) or len(given.split()) != 5:
        raise InputError("schedule", f"{given!r:.80} is not a cron line of five fields.", _CRON_FIX)
    try:
        next(CronSim(given, datetime(2024, 1, 1)))
    except (CronSimError, StopIteration) as error:
        cause = str(error).lower() or "that day never comes"
        raise InputError("schedule", f"{given!r:.80} will not do ({cause}).", _CRON_FIX) from None
    return " ".join(given.split())


def _zone(name: str) -> str:
    if name not in (known := available_timezones() | {"UTC"}):
        cities = sorted(each for each in known if each.lower().endswith("/" + name.lower().replace(" ", "_")))
        fix = f'Did you mean "{cities[0]}"?' if cities else choose_from(name, sorted(known))
        raise InputError("schedule", f"{name!r:.80} is not a time zone.", fix)
    return name


def _block(name: str) -> str:
    if name.count("/") != 1 or not all(name.split("/")) or ":" in name:
        # The value is not repeated, since it may be a webhook's secret address.
        fix = 'Save a notification block in Prefect, and give its type and name, as in "slack-webhook/epidemics".'
        raise InputError("schedule", "this is not the name of a Prefect block.", fix)
    return name


Cron = Annotated[str | None, BeforeValidator(_cron)]


class ScheduleSettings(Section):
    """Attributes:
    stale_after: Days without a report. By default, judged from the gaps between the last reports.
    alert_chance: Of passing a signal's threshold within the horizon, from which there is an alert.
    notify: The Prefect block that gets alerts and failed runs, as "type/name".
    """

    timezone: Annotated[str, AfterValidator(_zone)] = "UTC"
    daily: Cron = "0 6 * * *"
    refit: Cron = "0 1 * * sun"
    control: Cron = "0 7 * * *"
    refit_on_misfit: bool = True
    stale_after: Annotated[int, Field(ge=0, le=100_000)] | None = None
    alert_chance: Annotated[float, Field(gt=0, le=1)] = 0.5
    notify: Annotated[str, AfterValidator(_block)] | None = None

    def today(self) -> date:
        return datetime.now(ZoneInfo(self.timezone)).date()

    def next_time(self, cron: str, after: datetime) -> datetime:
        return next(CronSim(cron, after.astimezone(ZoneInfo(self.timezone))))
