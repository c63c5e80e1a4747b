"""The analysis of locations that are joined by travel: blocks of them, each on its worker, move day by day together."""

import pickle
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from functools import partial

import numpy as np

from epidrift.assimilation.filters.split.blocks import Placement
from epidrift.assimilation.travel.follower import Follower, News
from epidrift.assimilation.travel.network import Links, in_neighbourhoods
from epidrift.errors import RunError
from epidrift.tasks.daily.analysis import FAILURES, Analysed, AnalysisJob, Followed, gathered

_DAYS_AHEAD_OF_WORKERS = 7  # for which tasks are handed out
_BYTES_A_LOCATION = 10_000_000  # roughly, so that Dask leaves a block where it is


def analyse_together(
    placement: Placement, count: int, jobs: Sequence[AnalysisJob], links: Mapping[str, Links]
) -> Iterator[Analysed]:
    """In at most `count` blocks. All jobs start from one day. Each block hears only those with its neighbours."""
    by_name, groups = {job.location: job for job in jobs}, in_neighbourhoods(links, count)
    wanted = [{other for name in group for other in links[name].others} - {*group} for group in groups]
    sources = [[at for at, other in enumerate(groups) if not own.isdisjoint(other)] for own in wanted]
    turns: Sequence = [
        _Plan([by_name[name] for name in group], {name: links[name] for name in group}, set().union(*wanted) & {*group})
        for group in groups
    ]
    heard: Sequence = [[]] * len(groups)
    first = min(job.start.day.toordinal() + 1 if job.start else job.tracker.evidence.first.toordinal() for job in jobs)
    for ordinal in range(first, jobs[0].tracker.evidence.last.toordinal() + jobs[0].reach.all_days + 1):
        turns = placement.run(partial(_turn, ordinal), len(groups), turns, heard)
        news = placement.run(_news, len(groups), turns)
        heard = [[news[at] for at in own] for own in sources]
        if ordinal % _DAYS_AHEAD_OF_WORKERS == 0:
            placement.get(news)
    for each in placement.run(_finish, len(groups), turns, heard):
        yield placement.get([each])[0]


class _Plan:
    """A plain class, which Dask does not search. `exports` are the locations that other blocks listen to."""

    def __init__(self, jobs: Sequence[AnalysisJob], links: Mapping[str, Links], exports: set[str]) -> None:
        self.jobs, self.links, self.exports = jobs, links, exports


class _Block:
    """It is changed in place, since a copy a day would cost more than the day. If a worker is lost, so are its block
    and all earlier turns of it, and Dask starts again from the plan."""

    def __init__(self, plan: _Plan) -> None:
        self.plan, self.ordinal = plan, 0
        self.followers, self.news, self.failures = dict[str, Follower](), dict[str, News](), dict[str, str]()
        for job in plan.jobs:
            after, state = (job.start.day, job.start.arrays) if job.start else (None, None)
            try:
                given = plan.links[job.location], after, state, job.keep, job.reach.all_days, job.summaries
                self.followers[job.location] = Follower(job.tracker, *given)
            except FAILURES as error:
                self.failures[job.location] = str(error)

    def advance(self, ordinal: int) -> None:
        self.ordinal, self.news = ordinal, {}
        for location, follower in list(self.followers.items()):
            try:
                if news := follower.advance(ordinal):
                    self.news[location] = news
            except FAILURES as error:
                self._fail(location, error)

    def hear(self, others: Sequence[Mapping[str, News]]) -> None:
        news = {location: each for source in (*others, self.news) for location, each in source.items()}
        for location, own in self.news.items():
            try:
                self.followers[location].hear(own, news)
            except FAILURES as error:
                self._fail(location, error)

    def _fail(self, location: str, error: Exception) -> None:
        self.failures[location] = f"on {date.fromordinal(self.ordinal)}, {error}"
        del self.followers[location]

    def __sizeof__(self) -> int:
        return _BYTES_A_LOCATION * len(self.followers)


@dataclass(frozen=True)
class _Turn:
    """A block after the first half of the day `ordinal`, and its news for the others."""

    block: _Block
    ordinal: int
    news: dict[str, News]

    def heard(self, others: Sequence[bytes]) -> _Block:
        if self.block.ordinal != self.ordinal:
            raise RunError("Dask repeated a day of the coupled filter out of turn. Run again.")
        self.block.hear(list(map(pickle.loads, others)))
        return self.block

    def __sizeof__(self) -> int:
        return self.block.__sizeof__()


def _turn(ordinal: int, _: int, before: _Plan | _Turn, heard: Sequence[bytes]) -> _Turn:
    with np.errstate(all="ignore"):
        block = _Block(before) if isinstance(before, _Plan) else before.heard(heard)
        block.advance(ordinal)
    return _Turn(block, ordinal, {name: each for name, each in block.news.items() if name in block.plan.exports})


def _news(_: int, turn: _Turn) -> bytes:
    """In one piece: Dask would send each array apart."""
    return pickle.dumps(turn.news)


def _finish(_: int, turn: _Turn, heard: Sequence[bytes]) -> Analysed:
    with np.errstate(all="ignore"):
        block = turn.heard(heard)

    def followed(job: AnalysisJob) -> Followed:
        if job.location in block.failures:
            raise RunError(block.failures[job.location])
        follower = block.followers[job.location]
        return Followed(follower.states, follower.at_origin, follower.recorder.track if follower.recorder else None)

    return gathered(block.plan.jobs, followed)
