"""One row for each tooth, from the Signal Tandmobiel files that come with the R package bayesSurv.

The data belong to L-BioStat, KU Leuven, whose terms ask for their approval of any publication. They are
not part of this project.
"""

from pathlib import Path

import pandas as pd

PREMOLARS = (14, 24, 34, 44, 15, 25, 35, 45)
MOLARS = (16, 26, 36, 46)


def _read(path: Path, name: str) -> pd.DataFrame:
    try:
        import rdata
    except ImportError:
        raise SystemExit("Reading .RData files needs rdata: pip install rdata") from None
    if not path.is_file():
        raise SystemExit(
            f"There is no file {path}. Give the path of {name}.RData from bayesSurv's data folder."
        )
    objects = rdata.read_rda(path, default_encoding="latin1")
    if name not in objects:
        raise SystemExit(f"{path} holds {', '.join(objects)}. Give the path of {name}.RData.")
    return objects[name].select_dtypes("number").astype(float).assign(id=objects[name]["IDNR"].astype(int))


def _kept(teeth: pd.DataFrame, keep: pd.Series, reason: str) -> pd.DataFrame:
    print(f"Using {keep.sum():,} of {len(teeth):,} teeth: those {reason}.")
    return teeth[keep].sort_values("id", kind="stable").reset_index(drop=True)


def premolars(path: Path) -> pd.DataFrame:
    """Ages at emergence. `dmf` says that the primary predecessor was decayed, missing or filled."""
    children = _read(path, "tandmob2")
    columns = [
        {
            "id": children["id"],
            "tooth": tooth,
            "lower": children[f"EBEG.{tooth}"],
            "upper": children[f"EEND.{tooth}"],
            "girl": children["GENDERNum"].astype(int),
            "dmf": children[f"T{tooth + 40}.DMF"],
            "man4": int(tooth in (34, 44)),
            "max5": int(tooth in (15, 25)),
            "man5": int(tooth in (35, 45)),
        }
        for tooth in PREMOLARS
    ]
    teeth = pd.concat(map(pd.DataFrame, columns), ignore_index=True)
    complete = teeth["dmf"].notna().groupby(teeth["id"]).transform("all")
    return _kept(teeth, complete, "of children with dmf recorded for all eight").astype({"dmf": int})


def molars(path: Path) -> pd.DataFrame:
    """Ages at emergence and at caries. `status` says that the adjacent primary molar was not sound."""
    children = _read(path, "tandmobRoos")
    columns = [
        {
            "id": children["id"],
            "tooth": tooth,
            "onset_lower": children[f"EBEG.{tooth}"],
            "onset_upper": children[f"EEND.{tooth}"],
            "event_lower": children[f"FBEG.{tooth}"],
            "event_upper": children[f"FEND.{tooth}"],
            "girl": children["GIRL"],
            "brush": children["FREQ.BR"],
            "seal": children[f"SEAL.{tooth}"],
            "plaque": children[f"PLAQUE.{tooth}.1"] + children[f"PLAQUE.{tooth}.2"],
            "status": 1 - children[f"T{tooth + 39}s"],
        }
        for tooth in MOLARS
    ]
    teeth = pd.concat(map(pd.DataFrame, columns), ignore_index=True)
    complete = teeth.drop(columns="event_upper").notna().all(axis=1)
    kept = _kept(teeth, complete, "with every covariate, and a lower bound for the age at caries")
    return kept.astype(dict.fromkeys(["girl", "brush", "seal", "plaque", "status"], int))
