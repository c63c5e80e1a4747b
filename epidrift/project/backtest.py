"""`[backtest]`: how the past is replayed."""

from typing import Annotated

from pydantic import Field

from epidrift.project.section import Section


class BacktestSettings(Section):
    warm_up: Annotated[int, Field(ge=0)] = 8  # weeks of data before the first origin, unless --from says otherwise
    refit_every: Annotated[int, Field(ge=1)] = 26  # origins between replays of the refits that are promoted
    team: str = "epidrift"  # in the names of hubverse files
