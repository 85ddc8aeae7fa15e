"""Saving a model with its fit, in one NetCDF file and without pickle."""

from pymc_aft.storage.netcdf import FORMAT_VERSION, load, save

__all__ = ["FORMAT_VERSION", "load", "save"]
