"""The localised filter on Lorenz-96, and the network of links."""

import math
from datetime import date

import numpy as np
import pytest
from scipy import sparse

from epidrift import CATALOGUE, Dynamics, Fixed, Signal, StepModel, Stream, System
from epidrift.assimilation.filters.base import Diagnostics
from epidrift.assimilation.filters.ensemble.algebra import apply_update
from epidrift.assimilation.filters.ensemble.etkf import ETKF
from epidrift.assimilation.filters.ensemble.rotation import random_rotation
from epidrift.assimilation.travel.network import in_neighbourhoods, links_of
from epidrift.models.runtime.day import Day
from epidrift.models.runtime.travel import TravelSystem
from tests.assimilation.filters.lorenz import LORENZ_96

METHOD = ETKF(7, 1.04, math.inf)
SITE = StepModel(lambda x: x, [0.0], [[1.0]], [[1.0]], [1.0])  # one variable, observed with unit noise


def gaspari_cohn(distance, radius=4):
    """Its half-width is 1.82 times the radius, as in DAPPER."""
    r = distance / (1.82 * radius)
    if r < 1:
        return 1 - 5 / 3 * r**2 + 5 / 8 * r**3 + r**4 / 2 - r**5 / 4
    return max(r**5 / 12 - r**4 / 2 + 5 / 8 * r**3 + 5 / 3 * r**2 - 5 * r + 4 - 2 / (3 * r), 0) * (r < 2)


def rmse(seed, cycles):
    """Each variable is a location: it compares its own report, and takes in its neighbours' tapered."""
    (truth, days), stream = LORENZ_96.twin(seed, cycles), Stream(seed)
    tapers = {gap: weight for gap in range(-19, 20) if (weight := gaspari_cohn(abs(gap))) > 1e-3}
    x, means = LORENZ_96.model.initial(METHOD.members, days[0], stream), []
    for day in days:
        sites = LORENZ_96.model.move(x)[:, None]
        news = [METHOD.compare(SITE, own, Day(1, (report,)))[0] for own, report in zip(sites, day.reports, strict=True)]
        for at, own in enumerate(sites):
            seen = [news[(at + gap) % 40].tapered(weight) for gap, weight in tapers.items()]
            x[at] = METHOD.take_in(SITE, own, seen, Diagnostics(), stream).state["members"]
        turn = random_rotation(METHOD.members, stream.child(day.ordinal))
        apply_update(x, turn.weights, turn.increments)
        means.append(x.mean(axis=1))
    return np.sqrt(((means - truth) ** 2).mean(axis=1))[LORENZ_96.burn_in :].mean()


@pytest.mark.reproduce
def test_seven_members_follow_forty_variables_as_dappers_letkf_does(compare):
    ours = np.mean([rmse(seed, 1000) for seed in range(1, 4)])
    compare("Lorenz-96, LETKF with 7 members: analysis RMSE over 3 seeds", ours, 0.22, 0.85 * 0.22, 1.15 * 0.22)


def test_a_short_run_is_near_it_and_without_localisation_is_lost():
    assert rmse(1, 250) == pytest.approx(0.22, rel=0.3)
    assert LORENZ_96.rmse(METHOD, 1, 250) > 1


def test_travel_mixes_the_force_of_infection_and_leaves_rt_alone():
    alone = System(
        Dynamics(CATALOGUE["sir"].with_parameters(beta=0.4, I0=100.0), "ode"), (Signal("cases", ("infection",)),), 1e6
    )
    system, away = TravelSystem.of(alone, Fixed(0.5), 0.0, Stream(0)), 1 - math.exp(-0.5 * 0.3)
    x = system.initial(1, Day(1), Stream(1))
    system.meet(x, 0.3, 0.002)
    found = dict(zip(system.quantities, system.summarise(x, Day(1))[:, 0], strict=True))
    assert found["rt"] == pytest.approx(2 * 0.9999)
    assert found["imported_share"] == pytest.approx(away * 2000 / (away * 2000 + (1 - away) * 100))
    assert system.flow_rates(x, system.values(x, Day(1)))[0, 0] == pytest.approx(
        0.4 * 0.9999 * (away * 2000 + (1 - away) * 100)
    )


def test_links_count_both_directions_and_change_on_their_date():
    before = sparse.csr_array([[0, 100.0, 10], [300, 0, 0], [0, 0, 0]])
    links = links_of({"a": 1000, "b": 4000, "c": 50}, [date.min, date(2024, 3, 1)], [before, before * 0.5], 1)
    day = date(2024, 3, 1).toordinal()
    assert links["a"].on(day - 1) == (("b", 0.4, 1.0), ("c", 0.01, 0.0)) and links["c"].on(day) == (("a", 0.1, 1.0),)


def test_blocks_keep_neighbours_together():
    order = np.random.default_rng(0).permutation(60)
    chain = sparse.csr_array((np.ones(59), (order[:-1], order[1:])), shape=(60, 60))
    links = links_of(dict.fromkeys(map(str, range(60)), 10.0), [date.min], [chain], 2)
    blocks = in_neighbourhoods(links, 4)
    assert sorted(name for block in blocks for name in block) == sorted(links)
    assert sum(len(links[name].others - {*block}) for block in blocks for name in block) == 6
