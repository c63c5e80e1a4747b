"""A worker's part of the analysis: follow a block of locations from their checkpoints to the origin."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date
from typing import NamedTuple

from epidrift.assimilation.filters.base import State
from epidrift.assimilation.forecast.mix.location import Contribution, Reach, contribution_of
from epidrift.assimilation.tracking import Track, Tracker
from epidrift.errors import RunError
from epidrift.storage import Checkpoint
from epidrift.tasks.daily.cubes import Cubes, analysis_cubes
from epidrift.tasks.daily.resuming import Digests

# What may stop one location without stopping the rest.
FAILURES = (RunError, ArithmeticError, ValueError)


@dataclass(frozen=True)
class AnalysisJob:
    """`keep` is the days for which to leave checkpoints, beside the origin. A backtest needs no `summaries`.

    `nominal` is whether any location of the run has a nominal population. `company` is as in `Digests`.
    """

    location: str
    tracker: Tracker
    start: Checkpoint | None
    keep: Collection[date]
    reach: Reach
    summaries: bool = True
    nominal: bool = False
    company: Mapping[date, str] = field(default_factory=dict)


@dataclass
class Analysed:
    """By location. `states` are those at the origin; `failures` says what stopped the locations that have none."""

    states: dict[str, State] = field(default_factory=dict)
    contributions: dict[str, Contribution] = field(default_factory=dict)
    failures: dict[str, str] = field(default_factory=dict)
    checkpoints: list[Checkpoint] = field(default_factory=list)
    cubes: Cubes = field(default_factory=dict)

    def include(self, block: "Analysed") -> None:
        """Keeps what the forecast needs of another block."""
        self.states |= block.states
        self.contributions |= block.contributions
        self.failures |= block.failures


class Followed(NamedTuple):
    """`states` are those to keep, and `at_origin` is what the forecast starts from."""

    states: Mapping[date, State]
    at_origin: State
    track: Track | None


def analyse(jobs: Sequence[AnalysisJob]) -> Analysed:
    return gathered(jobs, _follow)


def gathered(jobs: Sequence[AnalysisJob], follow: Callable[[AnalysisJob], Followed]) -> Analysed:
    block, tracks = Analysed(), dict[str, Track]()
    for job in jobs:
        location, tracker = job.location, job.tracker
        try:
            states, at_origin, track = follow(job)
            if tracker.hindcasts:
                block.contributions[location] = contribution_of(tracker, at_origin, job.reach)
        except FAILURES as error:
            block.failures[location] = str(error)
            continue
        block.states[location], digests = at_origin, Digests(tracker, job.summaries, job.company.get)
        block.checkpoints += [Checkpoint(location, day, digests.of(day), state) for day, state in states.items()]
        tracks |= {location: track} if track else {}
    block.cubes = analysis_cubes(jobs[0].tracker.system, tracks, jobs[0].nominal) if tracks else {}
    return block


def _follow(job: AnalysisJob) -> Followed:
    after, state = (job.start.day, job.start.arrays) if job.start else (None, None)
    track = job.tracker.track(after, state, job.keep) if job.summaries else None
    states = track.states if track else job.tracker.states(after, state, job.keep)
    return Followed(states, states[job.tracker.evidence.last], track)
