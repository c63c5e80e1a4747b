"""What a newcomer gets wrong in a notebook."""

from datetime import date, datetime

import numpy as np
import pandas as pd
import pytest

from epidrift import CATALOGUE, FILTERS, Dynamics, Evidence, InputError, Signal, Stream, System, Tracker, simulate

FIRST = date(2024, 1, 1)
DYNAMICS, SIGNALS = Dynamics(CATALOGUE["sir"]), (Signal("cases", ("infection",)),)
SYSTEM = System(DYNAMICS, SIGNALS, 1e6)


def track():
    return Tracker(SYSTEM, FILTERS["enkf"](20), Evidence.from_array(FIRST, [5, 6]), Stream(1)).track()


@pytest.mark.parametrize("first", ["2024-01-01", np.datetime64(FIRST), pd.Timestamp(FIRST), datetime(2024, 1, 1, 9)])
def test_a_first_day_may_be_of_any_usual_type(first):
    assert Evidence.from_array(first, [5, 6]).window(date(2024, 1, 2)).first == date(2024, 1, 2)
    assert simulate(SYSTEM, first, 2, Stream(1)).evidence.last == date(2024, 1, 2)


def test_a_negative_count_is_pointed_out():
    with pytest.warns(UserWarning, match="-3 on 2024-01-14"):
        Evidence.from_array(FIRST, np.diff([0, 10, 7, 20]), every=7)


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda: Evidence.from_array("01/02/2024", [5]), "first: .* is not a date"),
        (lambda: Evidence.from_array(FIRST, []), "reports: there are none"),
        (lambda: Evidence.from_array(FIRST, [5], every=0), "every: 0 is not"),
        (lambda: System(DYNAMICS, SIGNALS, 0), "population: 0 is not"),
        (lambda: System(DYNAMICS, SIGNALS, np.nan), "population: nan is not"),
        (lambda: System(CATALOGUE["sir"], SIGNALS, 1e6), r"Dynamics\(model\)"),
        (lambda: FILTERS["etkf"](members=1), "members: 1 is too few"),
        (lambda: track().quantiles_of("Rt"), 'Did you mean "rt"'),
        (lambda: simulate(SYSTEM, FIRST, 2, Stream(1)).truth_of("case"), 'Did you mean "cases"'),
    ],
)
def test_a_mistake_is_named(mistake, message):
    with pytest.raises(InputError, match=message):
        mistake()
