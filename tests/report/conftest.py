import pytest

from epidrift.report import write_report
from tests.browser import browser, visit  # noqa: F401
from tests.report import simulated
from tests.report.reading import Report


@pytest.fixture
def opened(visit):  # noqa: F811
    """`opened(path, location)` shows a report, which must then log no error and ask for nothing."""
    reports = []

    def open_report(path, location=None, **options):
        reports.append(Report(visit, path, location, **options))
        return reports[-1]

    yield open_report
    for report in reports:
        report.assert_quiet()


@pytest.fixture(scope="session")
def testland(tmp_path_factory):
    """A store with daily runs and scores, and its report. The last location failed in the last run."""
    output = tmp_path_factory.mktemp("testland")
    store = simulated.daily_store(output, simulated.LABELS, failures={simulated.HOSTILE_CODE: simulated.MARKUP})
    with store.transaction(simulated.provenance("daily")) as transaction:
        simulated.write_scores(transaction, simulated.score_table(list(simulated.LABELS)))
    write_report(store)
    return store
