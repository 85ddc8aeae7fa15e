"""Plots of a fit. Each takes `ax=None` and returns the Matplotlib axes; Matplotlib loads on first use."""

from pymc_aft.plots.checks import plot_cpo, plot_predictive_check, plot_residuals
from pymc_aft.plots.curves import plot_survival
from pymc_aft.plots.ratios import plot_coefficients, plot_effect_curve, plot_hazard_ratio
from pymc_aft.plots.risks import plot_calibration, plot_cumulative_incidence
from pymc_aft.plots.shapes import plot_effects, plot_effects_density, plot_error_density, plot_k
from pymc_aft.plots.states import plot_states
from pymc_aft.plots.trace import plot_trace

__all__ = [
    "plot_calibration",
    "plot_coefficients",
    "plot_cpo",
    "plot_cumulative_incidence",
    "plot_effect_curve",
    "plot_effects",
    "plot_effects_density",
    "plot_error_density",
    "plot_hazard_ratio",
    "plot_k",
    "plot_predictive_check",
    "plot_residuals",
    "plot_states",
    "plot_survival",
    "plot_trace",
]
