"""Print the CPU time of storing simulated runs of Italy's size: `python -m tests.storage.costs`."""

import statistics
import tempfile
import time

from epidrift.storage import Store
from tests.storage.builders import DAILY, checkpoint, day, forecast, reports, series

LOCATIONS = [f"{n:02d}" for n in range(21)]
VARIABLES = [f"v{n}" for n in range(20)]
SIGNALS = ("cases", "deaths")


def seconds_to_store(store, first, last):
    """Commit, publish and expire."""
    quantiles = series(LOCATIONS, first, last, VARIABLES, last)
    over_time = {
        "analysis": quantiles,
        "smoothed": quantiles,
        "predicted": quantiles[VARIABLES[:2]],
        "diagnostics": series(LOCATIONS, first, last, VARIABLES[:8], last, levels=None),
    }
    issued = {
        "forecast/daily": forecast(LOCATIONS, 28, [*SIGNALS, "rt"], last),
        "forecast/weekly": forecast(LOCATIONS, 4, [*SIGNALS, "rt"], last),
        "forecast/samples": forecast(LOCATIONS, 28, SIGNALS, last, samples=100),
    }
    table = reports(LOCATIONS, 0, last, SIGNALS)
    checkpoints = [checkpoint(name, number, 19_000) for name in LOCATIONS for number in (last - 14, last)]
    start = time.process_time()
    with store.transaction(DAILY) as tx:
        tx.write_observations(table, day(last))
        for group, cube in over_time.items():
            tx.write_series(group, cube, dict.fromkeys(LOCATIONS, day(first)))
        for group, cube in issued.items():
            tx.write_issue(group, day(last), cube)
        tx.write_checkpoints(checkpoints)
    store.publish()
    store.tidy()
    return time.process_time() - start


if __name__ == "__main__":
    # The days that a run redoes lie in one chunk after 49 and 497 days, and in two after 42 and 490.
    for days in (49, 497, 42, 490):
        with tempfile.TemporaryDirectory() as folder:
            whole = seconds_to_store(Store(folder), 0, days - 1)
            daily = [seconds_to_store(Store(folder), last - 14, last) for last in range(days, days + 5)]
            print(f"{days} days at once: {whole:.1f} s; one more day: {statistics.median(daily):.1f} s")
