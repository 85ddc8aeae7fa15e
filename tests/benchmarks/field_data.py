"""An analyst's first model for each suitable data set of R's `survival` and `KMsurv`, read by Rscript."""

import io
import subprocess
from functools import cache

import pandas as pd

# The formulas, by package and data set.
CASES = {
    "survival": {
        "aml": "Surv(time, event=status) ~ x",
        "bladder": "Surv(stop, event=event) ~ rx + number + (1 | id)",
        "bladder2": "Surv(start, stop, event) ~ rx + number",
        "capacitor": "Surv(time, event=status) ~ temperature + voltage",
        "cgd": "Surv(tstop - tstart, event=status) ~ treat + age + (1 | id)",
        "colon": "Surv(time, event=status) ~ node4 + etype + sex + (1 | id)",
        "diabetic": "Surv(time, event=status) ~ trt + laser + (1 | id)",
        "flchain": "Surv(futime, event=death) ~ age + sex",
        "gbsg": "Surv(rfstime / 365.25, event=status) ~ hormon + grade + nodes",
        "genfan": "Surv(hours, event=status) ~ 1",
        "heart": "Surv(start, stop, event) ~ age + transplant",
        "ifluid": "Surv(time) ~ voltage",
        "imotor": "Surv(time, event=status) ~ temp",
        "jasa": "Surv(futime, event=fustat) ~ age + surgery",
        "kidney": "Surv(time, event=status) ~ age + sex + (1 | id)",
        "lung": "Surv(time, event=status == 2) ~ age + sex",
        "mgus": "Surv(futime, event=death) ~ age + sex",
        "mgus2": "Surv(futime, event=death) ~ sex",
        "myeloid": "Surv(futime, event=death) ~ trt + sex",
        "myeloma": "Surv(entry, futime, death) ~ year",
        "nafld1": "Surv(futime, event=status) ~ age + male",
        "nwtco": "Surv(edrel, event=rel) ~ histol + stage",
        "ovarian": "Surv(futime, event=fustat) ~ age + rx",
        "pbc": "Surv(time, event=status == 2) ~ age + log(bili) + edema",
        "rats": "Surv(time, event=status) ~ rx + sex + (1 | litter)",
        "rotterdam": "Surv(dtime, event=death) ~ age + nodes + hormon + grade",
        "stanford2": "Surv(time, event=status) ~ age",
        "transplant": "Surv(futime, event=event == 'ltx') ~ abo + year",
        "udca1": "Surv(futime, event=status) ~ trt + log(bili)",
        "veteran": "Surv(time, event=status) ~ trt + karno + celltype",
    },
    "KMsurv": {
        "aids": "Surv(induct) ~ adult",
        "alloauto": "Surv(time, event=delta) ~ type",
        "allograft": "Surv(time, event=rejection) ~ match + (1 | patient)",
        "bcdeter": "Surv(lower, upper) ~ treat",
        "bfeed": "Surv(duration, event=delta) ~ smoke + poverty",
        "bmt": "Surv(t2, event=d3) ~ C(group)",
        "bnct": "Surv(time, event=death) ~ C(trt)",
        "btrial": "Surv(time, event=death) ~ im",
        "burn": "Surv(T3, event=D3) ~ Z1 + Z4",
        "channing": "Surv(ageentry, age, death) ~ gender",
        "drughiv": "Surv(time, event=delta) ~ drug",
        "hodg": "Surv(time, event=delta) ~ gtype + score",
        "kidney": "Surv(time, event=delta) ~ type",
        "kidtran": "Surv(time, event=delta) ~ age + gender",
        "larynx": "Surv(time, event=delta) ~ C(stage) + age",
        "pneumon": "Surv(chldage, event=hospital) ~ smoke + mthage",
        "psych": "Surv(time, event=death) ~ sex + age",
        "rats": "Surv(time, event=tumor) ~ trt + (1 | litter)",
        "std": "Surv(time, event=rinfct) ~ race + yschool + npartner",
        "tongue": "Surv(time, event=delta) ~ type",
    },
}
_WRITE = """
wanted <- commandArgs(TRUE)
suppressMessages(library(wanted[1], character.only = TRUE))
if (wanted[1] == "KMsurv") data(list = wanted[2], package = wanted[1])
write.csv(get(wanted[2]), row.names = FALSE)
"""


@cache
def read(package, name):
    done = subprocess.run(
        ["Rscript", "-e", _WRITE, package, name], capture_output=True, text=True, check=True
    )
    return pd.read_csv(io.StringIO(done.stdout))
