"""The particle filters on real data."""

from datetime import date

import numpy as np
import pytest

from epidrift.assimilation.quantiles import MEDIAN
from epidrift.models.flags import Trouble
from epidrift.project import load_project
from tests.conftest import ROOT


def trackers(data, name, *overrides, as_of=None):
    project = load_project(ROOT / "examples" / f"{name}.toml", overrides, mirror=data / name)
    return project.trackers(project.read().as_of(as_of))


def coverage(tracker, track):
    """Of the first signal's reports, by the 95% bands that were predicted for them."""
    reports, bands = tracker.evidence.reports[:, 0], track.predicted[:, 0]
    return ((bands[:, 1] <= reports) & (reports <= bands[:, -2]))[~np.isnan(reports)].mean()


def rt_on(track, day, smoothed=False):
    return track.quantiles_of("rt", smoothed)[(day - track.first).days, MEDIAN]


def test_boarding_school(data):
    (tracker,) = trackers(data, "boarding-school").values()
    track = tracker.track()
    # Murray's (2002) least-squares fit has beta = 1.66 and gamma = 0.44 a day.
    assert track.quantiles_of("beta")[-1, MEDIAN] == pytest.approx(1.66, rel=0.2)
    assert track.quantiles_of("gamma")[-1, MEDIAN] == pytest.approx(0.44, rel=0.2)
    assert track.quantiles_of("I", smoothed=True)[:, MEDIAN].max() == pytest.approx(298, rel=0.1)
    assert not track.trouble.any()
    members = track.states[tracker.evidence.last]["members"][:3]
    assert (members == np.rint(members)).all() and (members.sum(axis=0) == 763).all()


@pytest.mark.parametrize("method", ["bridge", "kalman"])
def test_ecuador(data, method):
    (tracker,) = trackers(data, "ecuador", f"filter.method={method}", "filter.members=300").values()
    track = tracker.track()
    assert len(tracker.evidence) == 189 * 7
    assert 0.9 < coverage(tracker, track) < 0.995
    assert rt_on(track, date(2022, 1, 5), smoothed=True) > 1.2 > 0.9 > rt_on(track, date(2022, 2, 15), smoothed=True)


@pytest.mark.reproduce
@pytest.mark.parametrize("method", ["particle", "bridge"])
def test_every_region_of_italy(data, compare, method):
    regions = trackers(data, "italy", f"filter.method={method}")
    tracks = {location: tracker.track() for location, tracker in regions.items()}
    assert all(np.isfinite(track.smoothed).all() and np.isfinite(track.filtered).all() for track in tracks.values())
    compare(f"Lombardia's Rt on 2020-10-15, {method}", rt_on(tracks["03"], date(2020, 10, 15)), "above 1", 1, 3)
    compare(f"Lombardia's Rt on 2020-12-01, {method}", rt_on(tracks["03"], date(2020, 12, 1)), "below 1", 0.3, 1)
    worst = min(coverage(regions[location], track) for location, track in tracks.items())
    compare(f"Italy, {method}: coverage of 95% bands in the worst region", worst, 0.95, 0.88, 1)
    collapses = np.mean([(track.trouble & Trouble.COLLAPSED).any(axis=1).mean() for track in tracks.values()])
    compare(f"Italy, {method}: share of days with a collapse", collapses, "rare", 0, 0.03)
