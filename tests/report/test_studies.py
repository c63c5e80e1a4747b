"""Refits and control in a browser, from stores that hold nothing else."""

import pytest

from epidrift.report import write_report
from epidrift.storage import Store
from tests.browser import PHONE
from tests.report import simulated, studies
from tests.report.simulated import MARKUP


def test_refits_show_their_newest_fit_and_its_faults(opened, tmp_path):
    store = Store(tmp_path)
    with store.transaction(simulated.provenance("refit")) as transaction:
        simulated.write_places(transaction, {"01": "Northshire", "02": "Midshire"})
        studies.write_refit(transaction, "chains", 1, gamma=0.9, sampled=False)
        studies.write_refit(transaction, "chains", 2, gamma=0.2, sampled=True)
        studies.write_refit(transaction, "optimum", 1, gamma=0.4, sampled=False)
    report = opened(write_report(store))
    assert "Simulated data" in report.page.locator("header").inner_text()
    assert report.table("Fits of chains") == [
        ["Northshire", "converged", "4 Jan 2021 to 31 Jan 2021", "0.99", "I0", "yes"]
    ]
    report.page.get_by_role("button", name="Previous location").click()
    report.settle()
    assert report.sections() == ["Refits"]
    assert report.table("Side by side")[:2] == [
        ["Outcome", "converged", "not converged"],
        ["gamma", "0.200 0.180 to 0.220", "0.420 0.360 to 0.440"],
    ]
    assert report.table("Parameters")[1] == ["I0 not identified", "10.0 9.00 to 11.0", "1.010", "450", "1%"]
    text = report.section("Refits").inner_text()
    assert "fit 2" in text and "Promoted." in text and MARKUP in text and "did not converge" not in text
    assert "4,000 (95% range 3,050 to 4,950)" in text
    fitted = report.chart("Fitted cases")
    assert (fitted["Fitted"]["y"][-1], fitted["Reported"]["y"][-1]) == (127, 128)
    report.unfold("Distributions of the parameters")
    gamma = report.chart("gamma")
    assert sum(gamma["Posterior"]["y"]) == pytest.approx(100)
    # The prior is uniform over 0.15 to 0.25, and the 24 bins span 0.18 to 0.22.
    assert gamma["Prior"]["y"] == pytest.approx([40 / 24] * 24)

    report.press("optimum")
    assert "did not converge" in report.section("Refits").inner_text()
    report.unfold("The method's diagnostics")
    assert report.chart("Profile of gamma")["Profile"]["y"] == [-3, 0, -4]
    assert report.chart("Q-Q plot of I")["Residuals"]["y"] == [-2, 0, 2]
    assert report.chart("Searches")["Search"]["y"][:2] == [-90, -50]


def test_control_shows_each_kind_of_answer_with_its_caveat(opened, tmp_path):
    store = Store(tmp_path)
    with store.transaction(simulated.provenance("control")) as transaction:
        simulated.write_places(transaction, {"01": "Northshire", "02": "Midshire"})
        for name, method in (("a_plan", "policy"), ("protection", "per_draw"), ("what_if", "scenarios")):
            studies.write_control(transaction, name, method)
    report = opened(write_report(store), **PHONE)
    assert report.table("A plan") == [["Northshire", "none suffices", "71%", "2%", "2.50", "1,400 1,085 to 1,715"]]
    report.press("Protection")
    assert report.table("Protection") == [["Northshire", "0.700 0.610 to 0.790", "0.350 0.305 to 0.395"]]

    report.page.select_option("#location", label="Northshire")
    report.settle()
    for words in ("What would it take?", "Nothing changes.", "Conditional on the model.", "The answer."):
        assert words in report.section("Control").inner_text()
    steps = report.chart("Nearest schedule")["Setting"]
    assert (steps["x"], steps["y"]) == (["2021-02-01", "2021-02-08", "2021-02-15"], [0.5, 0.75, 0.75])
    assert [each["y"][0] for each in report.chart("Infections").values()] == [200, 100]
    assert report.table("Outcomes up to 14 Feb 2021")[1][-1].startswith("3 Feb 2021")
    report.press("Protection")
    assert [sum(each["y"]) for each in report.chart("Best setting").values()] == pytest.approx([100, 100])

    report.press("What if")
    plot = report.plot("Infections")
    plot.evaluate("plot => Plotly.Fx.hover(plot, { xval: plot.data.at(-1).x[3] })")
    assert MARKUP in plot.locator(".hoverlayer .legendtext").last.text_content()
    assert report.page.evaluate("document.documentElement.scrollWidth") <= 360
