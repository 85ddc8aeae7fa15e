"""Small survival data sets, with their sources and licences."""

from importlib.resources import files
from typing import NamedTuple

import pandas as pd

from pymc_aft.support.messages import suggest

__all__ = ["NAMES", "describe", "load"]


class _Entry(NamedTuple):
    summary: str
    source: str
    columns: dict[str, str]
    licence: str


_UPPER = "end of that interval; missing if right-censored"
_SURVIVAL = "LGPL (>= 2), that of R's survival"
_KMSURV = "GPL (>= 3), that of R's KMsurv"
_PRINTED = "none stated; the values are those of a published table"
_RELSURV = "GPL (>= 2), that of R's relsurv"
_SURVEXTRAP = "GPL (>= 3), that of R's survextrap"
_OWN = "MIT"
_BONNER = "Bonner et al. (2006) and Guyot et al. (2017), from R's survextrap (Jackson 2023)."
_RATES = {
    "sex": "male or female",
    "year": "calendar year",
    "age": "years",
    "hazard": "deaths per person and year",
}
_CATALOGUE = {
    "cgd": _Entry(
        "203 gap times between serious infections of 128 patients with chronic granulomatous disease.",
        "Fleming and Harrington (1991), from R's survival; coded as by Komárek and Lesaffre (2004).",
        {
            "id": "patient",
            "time": "days from entry or the last infection",
            "event": "1 infection, 0 censored",
            "trtmt": "1 gamma interferon, 0 placebo",
            "inher": "1 autosomal recessive inheritance, 0 X-linked",
            "age": "years",
            "cortico": "1 if using corticosteroids",
            "prophy": "1 if using prophylactic antibiotics",
            "female": "1 female, 0 male",
            "hosp1": "1 for a US hospital other than the NIH",
            "hosp2": "1 for Amsterdam",
            "hosp3": "1 for another European hospital",
            "hospital": "hospital, numbered",
        },
        _SURVIVAL,
    ),
    "kidney": _Entry(
        "76 times to infection of a dialysis catheter, two for each of 38 patients.",
        "McGilchrist and Aisbett (1991), from R's survival.",
        {
            "id": "patient",
            "time": "days from insertion",
            "event": "1 infection, 0 censored",
            "age": "years",
            "female": "1 female, 0 male",
            "disease": "GN (glomerulonephritis), AN (acute nephritis), PKD (polycystic) or Other",
        },
        _SURVIVAL,
    ),
    "aids": _Entry(
        "31 interval-censored times to drug resistance in patients with AIDS.",
        "Lindsey and Ryan (1998), from Mazucheli, Achcar and Kass (2000).",
        {
            "lower": "months; start of the interval in which resistance arose, 0 if left-censored",
            "upper": _UPPER,
            "stage": "stage of disease, 0 or 1",
        },
        _PRINTED,
    ),
    "cosmesis": _Entry(
        "95 interval-censored times to breast retraction after treatment for early breast cancer.",
        "Finkelstein and Wolfe (1985), from R's KMsurv.",
        {
            "lower": "months; start of the interval in which retraction appeared, 0 if left-censored",
            "upper": _UPPER,
            "chemo": "1 radiotherapy with chemotherapy, 0 radiotherapy alone",
        },
        _KMSURV,
    ),
    "feigl_zelen": _Entry(
        "17 survival times of patients with leukaemia, none censored.",
        "Feigl and Zelen (1965), from Mazucheli, Achcar and Kass (2000).",
        {"time": "weeks to death", "wbc": "white blood cell count", "x": "centred log white count"},
        _PRINTED,
    ),
    "freireich": _Entry(
        "21 remission times of patients with leukaemia.",
        "Freireich et al. (1963), from Mazucheli, Achcar and Kass (2000).",
        {
            "time": "weeks in remission",
            "event": "1 relapse, 0 censored",
            "log_wbc": "log white blood cell count",
            "x": "log_wbc, centred",
        },
        _PRINTED,
    ),
    "colon": _Entry(
        "Times to recurrence and to death of 929 patients in a trial of chemotherapy for colon cancer.",
        "Laurie et al. (1989) and Moertel et al. (1990); some columns of colon in R's survival (Therneau).",
        {
            "id": "patient",
            "rx": "Obs (observation), Lev (levamisole) or Lev+5FU (levamisole and fluorouracil)",
            "sex": "1 male, 0 female",
            "node4": "1 if more than four lymph nodes are positive",
            "extent": "local spread: 1 submucosa, 2 muscle, 3 serosa, 4 contiguous structures",
            "etype": "1 in a patient's row for recurrence, 2 in that for death",
            "time": "days",
            "status": "1 event, 0 censored",
        },
        _SURVIVAL,
    ),
    "mgus2": _Entry(
        "Times to a plasma cell malignancy and to death of 1384 patients with monoclonal gammopathy.",
        "Kyle et al. (2002), Mayo Clinic; some columns of mgus2 in R's survival (Therneau).",
        {
            "sex": "F or M",
            "ptime": "months to progression or last contact",
            "pstat": "1 progression, 0 none",
            "futime": "months to death or last contact",
            "death": "1 death, 0 censored",
        },
        _SURVIVAL,
    ),
    "veteran": _Entry(
        "137 survival times in the Veterans' Administration lung cancer trial.",
        "Kalbfleisch and Prentice (1980); some columns of veteran in R's survival (Therneau).",
        {
            "trt": "1 standard treatment, 2 test treatment",
            "celltype": "squamous, smallcell, adeno or large",
            "karno": "Karnofsky performance score; 100 is good",
            "time": "days",
            "status": "1 death, 0 censored",
        },
        _SURVIVAL,
    ),
    "pbc": _Entry(
        "Survival of 418 patients with primary biliary cholangitis. 106 of them lack most laboratory values.",
        "The Mayo Clinic's trial (Therneau and Grambsch 2000); some columns of pbc in R's survival.",
        {
            "time": "days from registration",
            "status": "0 censored, 1 transplant, 2 died",
            "trt": "1 D-penicillamine, 2 placebo; missing if not randomised",
            "age": "years",
            "sex": "f or m",
            "edema": "0 none, 0.5 untreated or treated with success, 1 despite diuretics",
            "bili": "serum bilirubin, mg/dl",
            "albumin": "serum albumin, g/dl",
            "protime": "prothrombin time, seconds",
            "copper": "urine copper, micrograms a day",
            "ast": "aspartate aminotransferase, U/ml",
            "platelet": "platelet count",
            "stage": "histological stage, 1 to 4",
        },
        _SURVIVAL,
    ),
    "transfusion": _Entry(
        "295 right-truncated times from an infected blood transfusion to AIDS.",
        "Klein and Moeschberger (1997), section 1.19; aids in R's KMsurv.",
        {
            "infect": "years from the start of the study's clock to the infection",
            "induct": "years from infection to AIDS; a case is listed only if infect + induct is at most 8",
            "adult": "1 adult, 0 child",
        },
        _KMSURV,
    ),
    "paquid": _Entry(
        "Dementia, seen at visits, and death in 1,000 people aged 65 or more. The clock is age in years.",
        "The Paquid cohort (Letenneur et al. 1999), from R's SmoothHazard.",
        {
            "entry": "age at the first visit",
            "well": "age at the last visit without dementia",
            "ill": "age at the first visit with it; missing if there was none",
            "exit": "age at death or at the last news",
            "dead": "1 died, 0 alive",
            "certif": "1 if the person has the primary school certificate",
            "male": "1 male, 0 female",
        },
        "GPL (>= 2), that of R's SmoothHazard",
    ),
    "colorectal": _Entry(
        "Survival of 5,971 patients with colorectal cancer in Slovenia. Ages and times were perturbed.",
        "The Slovene Cancer Registry, from R's relsurv (Pohar Perme).",
        {
            "days": "from diagnosis to death or the last news",
            "dead": "1 died of any cause, 0 alive",
            "age": "years at diagnosis",
            "year": "of diagnosis, with its fraction",
            "sex": "male or female",
            "stage": "1 to 3; 99 is unknown",
            "site": "colon or rectum",
        },
        _RELSURV,
    ),
    "slovenia_rates": _Entry(
        "Slovenia's life table, 1930 to 2022, for LifeTable.",
        "From R's relsurv (Pohar Perme).",
        _RATES,
        _RELSURV,
    ),
    "us_rates": _Entry(
        "The life table of the United States, 1940 to 2014, for LifeTable.",
        "From R's survival (Therneau).",
        _RATES,
        _SURVIVAL,
    ),
    "cetuximab": _Entry(
        "Survival of 424 patients with head and neck cancer, rebuilt from a trial's published curves.",
        _BONNER,
        {
            "years": "from randomisation to death or the last news",
            "dead": "1 died, 0 alive",
            "treated": "1 radiotherapy with cetuximab, 0 radiotherapy alone",
        },
        _SURVEXTRAP,
    ),
    "cetuximab_registry": _Entry(
        "A cancer registry's yearly counts of patients like that trial's controls, for external=.",
        _BONNER,
        {
            "start": "years since diagnosis",
            "stop": "a year later",
            "at_risk": "alive and followed at start",
            "survivors": "of those, alive at stop",
            "treated": "0",
        },
        _SURVEXTRAP,
    ),
    "cetuximab_rates": _Entry(
        "The hazard in a population matched to that trial, for LifeTable. Give the patients an age of 0.",
        _BONNER,
        {"age": "years since randomisation", "hazard": "deaths per person and year"},
        _SURVEXTRAP,
    ),
    "visits": _Entry(
        "4,070 examinations of 600 subjects, by two examiners who are sometimes wrong.",
        "Simulated: lognormal(1.2 + 0.4 x, 0.5); sensitivities 0.9 and 0.7, specificities 0.95 and 0.98.",
        {
            "id": "subject",
            "age": "time of the visit",
            "found": "1 if the examiner found that the event had come",
            "examiner": "A or B",
            "x": "binary covariate",
        },
        _OWN,
    ),
    "surge": _Entry(
        "Cases of an outbreak by days of exposure and illness. Records close at the start of day 28.",
        "Simulated: steady exposure and then a surge, with lognormal(1.6, 0.5) delays.",
        {"exposed": "day of exposure, from 0", "ill": "day of illness", "n": "number of cases"},
        _OWN,
    ),
    "multicentre": _Entry(
        "1000 interval-censored times in 100 clusters, with a two-component error.",
        "Simulated after the design of Komárek and Lesaffre (2007).",
        {
            "id": "cluster",
            "lower": "start of the interval that holds the event",
            "upper": _UPPER,
            "x": "continuous covariate",
            "z": "binary covariate whose effect varies between clusters",
        },
        _OWN,
    ),
    "wide_onset": _Entry(
        "Doubly interval-censored lognormal times with wide onset windows.",
        "Simulated.",
        {
            "onset_lower": "start of the interval that holds the onset",
            "onset_upper": _UPPER,
            "event_lower": "start of the interval that holds the event, on the onset's clock",
            "event_upper": _UPPER,
            "x": "binary covariate",
        },
        _OWN,
    ),
}
NAMES = tuple(_CATALOGUE)


def load(name: str) -> pd.DataFrame:
    """Return a fresh copy of a data set; `describe` gives its source and columns.

    `NAMES` lists them all.
    """
    _look_up(name)
    with files(__name__).joinpath(f"{name}.csv").open("rb") as stream:
        return pd.read_csv(stream)


def describe(name: str) -> str:
    """Return what a data set is, whom to credit, its licence, and the meaning of each column."""
    entry = _look_up(name)
    width = max(map(len, entry.columns))
    columns = [f"  {column:<{width}}  {meaning}" for column, meaning in entry.columns.items()]
    return "\n".join([entry.summary, f"Source: {entry.source}", f"Licence: {entry.licence}", "", *columns])


def _look_up(name: str) -> _Entry:
    if name not in NAMES:
        raise ValueError(f"There is no data set {name!r}.{suggest(name, NAMES)}")
    return _CATALOGUE[name]
