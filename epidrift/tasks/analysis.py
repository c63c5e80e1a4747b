"""A worker's part of the analysis: follow a block of locations from their checkpoints to the origin."""

from collections.abc import Sequence
from dataclasses import dataclass

from epidrift.assimilation.tracking import Track, Tracker
from epidrift.errors import RunError
from epidrift.storage import Checkpoint
from epidrift.tasks.cubes import Cubes, analysis_cubes
from epidrift.tasks.resuming import Digests, days_to_keep


@dataclass(frozen=True)
class AnalysisJob:
    location: str
    tracker: Tracker
    start: Checkpoint | None


@dataclass(frozen=True)
class Analysed:
    """`cubes` and `checkpoints` hold the locations that finished; `failures` says what stopped the others."""

    finished: tuple[str, ...]
    cubes: Cubes
    checkpoints: list[Checkpoint]
    failures: dict[str, str]


def analyse(jobs: Sequence[AnalysisJob]) -> Analysed:
    tracks: dict[str, Track] = {}
    checkpoints, failures = [], {}
    for job in jobs:
        after, state = (job.start.day, job.start.arrays) if job.start else (None, None)
        try:
            track = job.tracker.track(after, state, days_to_keep(job.tracker))
        except (RunError, ArithmeticError, ValueError) as error:
            failures[job.location] = str(error)
            continue
        tracks[job.location], digests = track, Digests(job.tracker)
        checkpoints += [Checkpoint(job.location, day, digests.of(day), kept) for day, kept in track.states.items()]
    return Analysed(
        tuple(tracks), analysis_cubes(jobs[0].tracker.system, tracks) if tracks else {}, checkpoints, failures
    )
