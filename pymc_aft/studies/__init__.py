"""Many fits at once: replicated studies, simulation-based calibration and cross-validation."""

from pymc_aft.studies.calibration import Calibration, calibrate
from pymc_aft.studies.cross_validation import CrossValidation, kfold
from pymc_aft.studies.executors import dask_executor
from pymc_aft.studies.records import Study, read
from pymc_aft.studies.runner import replicate

__all__ = [
    "Calibration",
    "CrossValidation",
    "Study",
    "calibrate",
    "dask_executor",
    "kfold",
    "read",
    "replicate",
]
