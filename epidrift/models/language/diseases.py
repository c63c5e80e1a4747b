"""Disease presets: a generation time, the length of immunity, and the delay and share of each outcome.

Every figure names its source, or says "assumed". docs/diseases.md lists them, with how each was checked.
"""

import difflib
import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

from epidrift.errors import InputError

MEASURES = ("infections", "cases", "visits", "admissions", "deaths", "wastewater")
# Assumed, for any disease: the days after admission, the share of admissions, and the mean days of a stay.
BEDS = {"occupancy": (0.0, 1.0, 8.0), "icu_occupancy": (2.0, 0.15, 10.0)}


@dataclass(frozen=True)
class Period:
    """The mean and standard deviation of a waiting time, in days."""

    mean: float
    sd: float
    source: str


@dataclass(frozen=True)
class Outcome:
    """The delay from infection to an event, and the share of infections that lead to it. `source` is the share's."""

    delay: Period | None
    share: float
    source: str


@dataclass(frozen=True)
class Disease:
    """`immunity` is its mean length in days, infinite if lifelong. The keys of `outcomes` are among `MEASURES`."""

    name: str
    generation_time: Period
    immunity: float
    immunity_source: str
    outcomes: Mapping[str, Outcome]


def _after(incubation: Period, mean: float, sd: float, source: str = "assumed") -> Period:
    """The incubation period plus an independent wait from onset: their means add, and so do their variances."""
    return Period(
        round(incubation.mean + mean, 1),
        round(math.hypot(incubation.sd, sd), 1),
        f"incubation {incubation.mean:g} ± {incubation.sd:g} ({incubation.source}) "
        f"+ {mean:g} ± {sd:g} from onset ({source})",
    )


def _outcomes(wastewater: Period | None = None, **others: Outcome) -> dict[str, Outcome]:
    shed = {"wastewater": Outcome(wastewater, 1.0, "by definition")} if wastewater else {}
    return {"infections": Outcome(None, 1.0, "by definition"), **others, **shed}


_YEAR = 365.0
_LESSLER = "Lessler 2009, Lancet Infect Dis"
_VINK = "Vink 2014, Am J Epidemiol: serial interval in households"
_FLU_BURDEN = "(CDC, US burden in 2018-19) × 0.669 who fall ill (Carrat 2008, Am J Epidemiol)"
_EALES = "Eales 2023, PLoS Biol: England"
_WHO_2015 = "WHO Ebola Response Team 2015, N Engl J Med"

# Incubation periods. Lessler gives log-normal distributions by median and dispersion: these are their moments.
_FLU = Period(1.5, 0.7, _LESSLER)
_RSV = Period(4.5, 1.0, _LESSLER)
_MEASLES = Period(12.8, 2.7, _LESSLER)
_SARS = Period(4.8, 3.1, _LESSLER)
_COVID = Period(5.3, 3.2, "Linton 2020, J Clin Med")
_EBOLA = Period(10.3, 8.2, _WHO_2015)
_MPOX = Period(8.1, 5.0, "Ponce 2024, Emerg Infect Dis; sd assumed")
_NOROVIRUS = Period(1.2, 0.6, "median of Lee 2013, BMC Infect Dis; sd assumed")

_PRESETS = (
    Disease(
        "influenza",
        Period(3.2, 2.1, "Chan 2025, Epidemics: intrinsic generation time in US households"),
        _YEAR,
        "assumed: short, since several strains circulate and each drifts",
        _outcomes(
            cases=Outcome(_after(_FLU, 2.5, 2), 0.3, "assumed: about all who seek care"),
            visits=Outcome(_after(_FLU, 2.5, 2), 0.31, f"0.465 medical visits an illness {_FLU_BURDEN}"),
            admissions=Outcome(_after(_FLU, 3.5, 3), 0.0087, f"0.013 admissions an illness {_FLU_BURDEN}"),
            deaths=Outcome(_after(_FLU, 11.5, 8), 0.00064, f"0.00096 deaths an illness {_FLU_BURDEN}"),
            wastewater=Period(
                2.5, 1.0, "respiratory shedding (Carrat 2008, Am J Epidemiol), as fitted by the WISE dashboard"
            ),
        ),
    ),
    Disease(
        "covid-19",
        Period(4.7, 3.3, "Hart 2022, Lancet Infect Dis: intrinsic generation time of Delta in UK households"),
        270.0,
        "assumed",
        _outcomes(
            cases=Outcome(_after(_COVID, 5.5, 3.8, "Bi 2020, Lancet Infect Dis"), 0.36, f"{_EALES}, 2020-22"),
            visits=Outcome(_after(_COVID, 3, 2.5), 0.1, "assumed"),
            admissions=Outcome(_after(_COVID, 5, 4), 0.026, f"{_EALES}, 2020"),
            deaths=Outcome(_after(_COVID, 15, 6.9, "Linton 2020, J Clin Med"), 0.0067, f"{_EALES}, 2020"),
            wastewater=_after(_COVID, 6.7, 7, "shedding of Benefield 2020, medRxiv, as used by the WISE dashboard"),
        ),
    ),
    Disease(
        "rsv",
        Period(7.5, 2.1, _VINK),
        200.0,
        "assumed",
        _outcomes(
            cases=Outcome(_after(_RSV, 3.5, 2), 0.1, "assumed"),
            visits=Outcome(_after(_RSV, 3.5, 2), 0.15, "assumed"),
            admissions=Outcome(_after(_RSV, 4, 2.5), 0.01, "assumed"),
            deaths=Outcome(_after(_RSV, 12, 8), 0.0005, "assumed"),
            wastewater=Period(6.6, 2.6, "assumed, following the WISE dashboard"),
        ),
    ),
    Disease(
        "respiratory",
        Period(3.5, 2.0, "assumed: a mix of viruses, a little slower than influenza"),
        90.0,
        "assumed: one virus gives little protection from the next",
        _outcomes(
            cases=Outcome(Period(4.0, 2.0, "assumed"), 0.3, "assumed"),
            visits=Outcome(Period(4.0, 2.0, "assumed"), 0.3, "assumed"),
            admissions=Outcome(Period(6.0, 3.5, "assumed"), 0.01, "assumed"),
            deaths=Outcome(Period(15.0, 9.0, "assumed"), 0.001, "assumed"),
            wastewater=Period(4.0, 2.5, "assumed"),
        ),
    ),
    Disease(
        "measles",
        Period(11.7, 2.6, f"{_VINK}; the pooled mean, and the sd in Providence"),
        math.inf,
        "assumed",
        _outcomes(
            cases=Outcome(_after(_MEASLES, 3, 2), 0.8, "assumed: an outbreak under investigation"),
            admissions=Outcome(_after(_MEASLES, 5, 3), 0.2, "assumed"),
        ),
    ),
    Disease(
        "mumps",
        Period(18.0, 3.5, _VINK),
        math.inf,
        "assumed",
        _outcomes(cases=Outcome(Period(20.0, 4.0, "assumed"), 0.6, "assumed")),
    ),
    Disease(
        "varicella",
        Period(14.0, 2.4, f"{_VINK}; the pooled mean, and the sd in England"),
        math.inf,
        "assumed",
        _outcomes(cases=Outcome(Period(17.0, 3.0, "assumed"), 0.8, "assumed: an outbreak under investigation")),
    ),
    Disease(
        "pertussis",
        Period(22.8, 6.5, _VINK),
        12 * _YEAR,
        "Wendelboe 2005, Pediatr Infect Dis J: the middle of 4 to 20 years",
        _outcomes(cases=Outcome(Period(23.0, 10.0, "assumed: about two weeks of cough come first"), 0.2, "assumed")),
    ),
    Disease(
        "ebola",
        Period(15.3, 9.3, "WHO Ebola Response Team 2014, N Engl J Med: serial interval in West Africa"),
        math.inf,
        "assumed",
        _outcomes(
            cases=Outcome(_after(_EBOLA, 6, 6), 0.8, "assumed"),
            admissions=Outcome(_after(_EBOLA, 5, 5), 0.6, "assumed"),
            deaths=Outcome(
                _after(_EBOLA, 8.2, 6.4, _WHO_2015),
                0.71,
                "WHO Ebola Response Team 2014, N Engl J Med: deaths among cases with a known outcome",
            ),
        ),
    ),
    Disease(
        "mpox",
        Period(8.5, 5.0, "Madewell 2023, Emerg Infect Dis: serial interval in the US in 2022"),
        math.inf,
        "assumed",
        _outcomes(cases=Outcome(_after(_MPOX, 7, 4), 0.6, "assumed")),
    ),
    Disease(
        "norovirus",
        Period(3.6, 2.0, "Heijne 2009, Emerg Infect Dis: serial interval in Swedish outbreaks; sd assumed"),
        1500.0,
        "Simmons 2013, Emerg Infect Dis: the lowest estimate, 4.1 years",
        _outcomes(
            cases=Outcome(_after(_NOROVIRUS, 1, 1), 0.7, "assumed: an outbreak in which all who fall ill are counted"),
            wastewater=Period(6.0, 5.0, "assumed"),
        ),
    ),
    Disease(
        "sars",
        Period(8.4, 3.8, "Lipsitch 2003, Science: serial interval"),
        math.inf,
        "assumed",
        _outcomes(
            cases=Outcome(_after(_SARS, 4, 3, "assumed: reported on admission"), 0.9, "assumed"),
            admissions=Outcome(
                _after(_SARS, 4, 3, "Donnelly 2003, Lancet: the middle of 3 to 5; sd assumed"), 0.9, "assumed"
            ),
            deaths=Outcome(
                _after(_SARS, 23.7, 15, "Leung 2004, Ann Intern Med; sd assumed"),
                0.17,
                "Leung 2004, Ann Intern Med: 302 deaths among 1,755 cases in Hong Kong",
            ),
        ),
    ),
)
DISEASES: dict[str, Disease] = {disease.name: disease for disease in _PRESETS}

_OTHER_NAMES = {
    "influenza": ("flu", "influenza A", "influenza B", "flu A", "flu B", "seasonal influenza", "seasonal flu"),
    "covid-19": ("covid", "SARS-CoV-2", "2019-nCoV"),
    "rsv": ("respiratory syncytial virus",),
    "respiratory": ("ILI", "ARI", "influenza-like illness", "acute respiratory infection", "acute respiratory illness"),
    "varicella": ("chickenpox",),
    "pertussis": ("whooping cough",),
    "ebola": ("EVD", "ebola virus", "ebola virus disease"),
    "mpox": ("monkeypox", "MPXV"),
    "norovirus": ("noro", "norwalk virus"),
    "sars": ("SARS-CoV", "SARS-CoV-1", "SARS 2003"),
}


def _plain(name: str) -> str:
    return "".join(filter(str.isalnum, name.casefold()))


_SPELLINGS = {_plain(spelling): name for name in DISEASES for spelling in (name, *_OTHER_NAMES.get(name, ()))}


def find_disease(name: str) -> Disease:
    """The preset of this name or a common other one, whatever its case, spaces and hyphens."""
    word = _plain(name)
    if word in _SPELLINGS:
        return DISEASES[_SPELLINGS[word]]
    # Only a slip of the keys gets a guess: a looser match would offer a different disease.
    nearest = difflib.get_close_matches(word, _SPELLINGS, n=1, cutoff=0.8)
    guess = f'Did you mean "{_SPELLINGS[nearest[0]]}"? ' if nearest else ""
    raise InputError(
        "disease.name",
        f'there is no preset for "{name}".',
        f"{guess}Choose from: {', '.join(DISEASES)}. For another disease, give its generation time instead.",
    )


def in_hospital(admissions: Outcome, measure: str) -> Outcome:
    """The arrivals in one of `BEDS`."""
    later, share, _ = BEDS[measure]
    delay = admissions.delay and replace(admissions.delay, mean=admissions.delay.mean + later)
    return Outcome(delay, admissions.share * share, "assumed")


def names_of(name: str) -> tuple[str, ...]:
    """All that the preset of this name is called."""
    own = _SPELLINGS[_plain(name)]
    return own, *_OTHER_NAMES.get(own, ())
