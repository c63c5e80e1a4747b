"""Spreads the analysis over the cluster: by blocks of locations or, for a split ensemble, of members."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace

from epidrift.assimilation.filters.split.blocks import Here, Split
from epidrift.assimilation.travel.network import Links
from epidrift.project import Project
from epidrift.tasks.cluster.placing import in_blocks
from epidrift.tasks.cluster.pool import Cluster
from epidrift.tasks.daily.analysis import Analysed, AnalysisJob, analyse
from epidrift.tasks.daily.travel import analyse_together


def analyse_on(
    cluster: Cluster, project: Project, jobs: Iterable[AnalysisJob], count: int, links: Mapping[str, Links]
) -> Iterator[Analysed]:
    """With a split ensemble the driver runs the time loop, for one location after another."""
    if links:
        return analyse_together(cluster if cluster.size > 1 else Here(), cluster.size, list(jobs), links)
    if not isinstance(project.method, Split) or cluster.size == 1:
        return in_blocks(cluster, analyse, jobs, count)
    placed = replace(project.method, placement=cluster)
    return (analyse([replace(job, tracker=replace(job.tracker, method=placed))]) for job in jobs)
