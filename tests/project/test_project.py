from datetime import date

import pytest

from epidrift import Drifting, Estimated, Fixed, InputError, LogNormal, Normal, Piecewise, Seasonal, load_project

BASE = """\
name = "città"
[feeds.main]
source = "cases.csv"
[signals.cases]
column = "cases"
[population]
size = 1000
"""


@pytest.fixture
def load(tmp_path):
    def load(text="", *overrides, encoding="utf-8", newline="\n"):
        (tmp_path / "p.toml").write_text(BASE + text, encoding=encoding, newline=newline)
        project = load_project(tmp_path / "p.toml", overrides)
        project.validate()
        return project

    return load


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_file_from_windows_is_the_same_project(load, encoding):
    assert load(encoding=encoding, newline="\r\n").settings == load().settings


def test_every_way_to_write_a_parameter(load):
    specs = (
        load("""
[parameters]
gamma = "1/7"
kappa = "normal(1/5, sd=0.1, low=0)"
omega = { dates = [2020-03-01], values = [0, "lognormal(0.01, 1)"] }
beta = { prior = "lognormal(0.3, 0.5)", drift = 0.1, half_life = 9, season = { amplitude = 0.2, peak = 15 } }
""")
        .system(1000)
        .model.specs
    )
    assert specs["gamma"] == Fixed(1 / 7)
    assert specs["kappa"] == Estimated(Normal(0.2, 0.1, low=0))
    assert specs["omega"] == Piecewise((date(2020, 3, 1),), (Fixed(0), Estimated(LogNormal(0.01, 1))))
    assert specs["beta"] == Seasonal(Drifting(LogNormal(0.3, 0.5), 0.1, 9), Fixed(0.2), Fixed(15))


def test_an_override_changes_one_setting_and_keeps_the_rest(load):
    project = load("", "parameters.beta.drift=0.2", "model.name=sir", "filter.members=50")
    beta = project.system(1000).model.specs["beta"]
    assert (beta.drift, beta.towards, project.method.members) == (0.2, "threshold", 50)


def test_a_model_declared_in_the_file(load):
    system = load("""
[model]
compartments = ["well", "ill", "done"]
transitions.catch = { from = "well", to = "ill", rate = "R0 / days * well * ill / N" }
transitions.mend = { from = "ill", to = "done", rate = "ill / days" }
[parameters]
R0 = 2.5
days = 4
""").system(1000)
    algebra = system.dynamics.algebra
    assert system.signals[0].observes == ("catch",)
    assert algebra.rt_formula.equals(algebra.parse("R0 * well / N", "test"))


def test_a_model_from_a_module_beside_the_file(load, tmp_path):
    (tmp_path / "my_models.py").write_text(
        "from epidrift import CATALOGUE\nmine = CATALOGUE['sir'].with_parameters(gamma=0.123)\n"
    )
    assert load("", "model.name=my_models:mine").system(1000).model.specs["gamma"] == Fixed(0.123)


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("filtr.members=5", r'p.toml, filtr: unknown key.\nDid you mean "filter"'),
        ("filter.membrs=5", r'p.toml, filter.membrs: unknown key.\nDid you mean "members"'),
        ("signals.cases.colum=x", r'signals.cases.colum: unknown key.\nDid you mean "column"'),
        ("signals.cases.ascertainment.drfit=1", r'ascertainment.drfit: unknown key.\nDid you mean "drift"'),
        ("filter.method=enkg", 'Did you mean "enkf"'),
        ("filter.members=1", "filter.members: 1 will not do"),
        ("filter.members=100000000000", "GB, and this machine has"),
        ("filter.inflation=lots", "filter.inflation: 'lots' will not do"),
        ("model.name=siers", "the catalogue has no"),
        ("model.name=nowhere:model", "could not be imported"),
        ("parameters.gama=1", r'parameters.gama: .*\nDid you mean "gamma"'),
        ("parameters.gamma=-0.2", "parameters.gamma: .*negative"),
        ("parameters.gamma=0", "Rt"),
        ("parameters.gamma.drift=0.1", "needs a prior"),
        ("parameters.gamma=lognormal(1)", r"Write lognormal\(median, sd\)"),
        ("parameters.gamma=lognormal(-1, 1)", "positive median"),
        ("parameters.gamma=lognorml(1, 1)", 'Did you mean "lognormal"'),
        ("signals.cases.observes=onsett", 'Did you mean "onset"'),
        ("signals.cases.noise=normal", "Set signals.cases.sd"),
        ("signals.cases.ascertainment=0", "signals.cases.ascertainment"),
        ("signals.S.column=x", "already in use"),
        ("name=../elsewhere", "p.toml, name"),
        ("seed.x=1", "p.toml, seed"),
        ("members", "not KEY=VALUE"),
    ],
)
def test_a_mistake_is_named_with_its_fix(load, override, message):
    with pytest.raises(InputError, match=message):
        load("", override)


def test_broken_toml_names_its_line(load):
    with pytest.raises(InputError, match="line 8"):
        load("method = enkf\n")


@pytest.mark.parametrize(("name", "fix"), [("cases.csv", "epidrift init"), ("p.toml", "straight quotes")])
def test_a_file_that_is_not_toml_gets_the_advice_that_suits_its_name(tmp_path, name, fix):
    (tmp_path / name).write_text("date,cases\n2021-03-01,5\n")
    with pytest.raises(InputError, match=f"(?s)not valid TOML.*{fix}"):
        load_project(tmp_path / name)
