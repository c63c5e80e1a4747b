import time

import pytest

from epidrift.report import write_report
from tests.report import simulated


@pytest.mark.reproduce
@pytest.mark.parametrize(("locations", "weeks"), [(21, 260), (100, 104), (3000, 26)])
def test_a_large_simulated_project_gives_a_file_that_can_be_mailed(locations, weeks, tmp_path, compare):
    labels = {f"{number:05}": f"County {number}" for number in range(locations)}
    store = simulated.daily_store(tmp_path, labels, weeks, origins=20, noise=0.1)
    with store.transaction(simulated.provenance("daily")) as transaction:
        simulated.write_scores(transaction, simulated.score_table(list(labels), origins=20))
    started = time.process_time()
    megabytes = write_report(store).stat().st_size / 1e6
    what = f"MB for {locations} locations and {weeks} weeks, written in {time.process_time() - started:.1f} s of CPU"
    compare(what, megabytes, "a common limit on attachments, 10", 0, 10)
