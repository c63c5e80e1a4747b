"""One location, as the sections of its page see it."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

from epidrift.report.reports import Reports
from epidrift.report.results import Histories, Standing


@dataclass(frozen=True)
class Place:
    code: str
    standing: Standing
    histories: Histories

    @cached_property
    def reports(self) -> Mapping[str, Reports]:
        """By signal."""
        observations, signals = self.histories.observations, self.standing.signals
        return {name: Reports.of(observations, name, self.code, summed) for name, summed in signals.items()}
