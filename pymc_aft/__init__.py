"""Bayesian survival regression on PyMC, for clustered and interval-censored data."""

from pymc_aft import datasets, distributions, studies
from pymc_aft.diagnostics.checks import predictive_check
from pymc_aft.diagnostics.loo import compare, loo
from pymc_aft.diagnostics.ordinates import cpo, pseudo_bayes_factor
from pymc_aft.diagnostics.predictive_loss import coverage, gelfand_ghosh
from pymc_aft.diagnostics.residuals import residuals
from pymc_aft.diagnostics.scores import auc, brier_score, concordance, integrated_brier_score
from pymc_aft.diagnostics.sensitivity import prior_sensitivity
from pymc_aft.diagnostics.turnbull import turnbull
from pymc_aft.distributions import (
    CensoredLogLogistic,
    CensoredLogNormal,
    CensoredNormalMixture,
    CensoredWeibull,
)
from pymc_aft.families import Convolution, NormalMixture, PenalizedMixture, PiecewiseExponential, SplineHazard
from pymc_aft.model import Model
from pymc_aft.plots import (
    plot_calibration,
    plot_coefficients,
    plot_cpo,
    plot_cumulative_incidence,
    plot_effect_curve,
    plot_effects,
    plot_effects_density,
    plot_error_density,
    plot_hazard_ratio,
    plot_k,
    plot_predictive_check,
    plot_residuals,
    plot_states,
    plot_survival,
    plot_trace,
)
from pymc_aft.posterior.contrasts import contrast, effect_contrast
from pymc_aft.posterior.densities import components, effects_density, error_density, k_probabilities
from pymc_aft.posterior.incidence import cumulative_incidence
from pymc_aft.posterior.latent import latent_z
from pymc_aft.posterior.marginal_contrasts import marginal_contrast
from pymc_aft.posterior.reporting.clusters import cluster_effects, variance_share
from pymc_aft.posterior.reporting.effect_curves import effect_curve
from pymc_aft.posterior.reporting.simultaneous import joint_test
from pymc_aft.priors import Prior
from pymc_aft.steps import ReversibleJump
from pymc_aft.storage import load, save
from pymc_aft.structures import LifeTable, UniformOnset
from pymc_aft.studies.imputed import fit_imputed
from pymc_aft.support.moved import keep_released_paths

keep_released_paths()

__version__ = "0.1.0"

__all__ = [
    "CensoredLogLogistic",
    "CensoredLogNormal",
    "CensoredNormalMixture",
    "CensoredWeibull",
    "Convolution",
    "LifeTable",
    "Model",
    "NormalMixture",
    "PenalizedMixture",
    "PiecewiseExponential",
    "Prior",
    "ReversibleJump",
    "SplineHazard",
    "UniformOnset",
    "auc",
    "brier_score",
    "cluster_effects",
    "compare",
    "components",
    "concordance",
    "contrast",
    "coverage",
    "cpo",
    "cumulative_incidence",
    "datasets",
    "distributions",
    "effect_contrast",
    "effect_curve",
    "effects_density",
    "error_density",
    "fit_imputed",
    "gelfand_ghosh",
    "integrated_brier_score",
    "joint_test",
    "k_probabilities",
    "latent_z",
    "load",
    "loo",
    "marginal_contrast",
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
    "predictive_check",
    "prior_sensitivity",
    "pseudo_bayes_factor",
    "residuals",
    "save",
    "studies",
    "turnbull",
    "variance_share",
]
