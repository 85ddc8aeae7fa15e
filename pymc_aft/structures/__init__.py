"""How the times of a model's parts make what is observed, one way in each file."""

from pymc_aft.distributions.products import Product, window
from pymc_aft.structures.after_onset import AfterOnset
from pymc_aft.structures.base import Structure, as_structure
from pymc_aft.structures.life_table import LifeTable
from pymc_aft.structures.single import SingleTime
from pymc_aft.structures.sum_of_products import SumOfProducts
from pymc_aft.structures.uniform_onset import UniformOnset

__all__ = [
    "AfterOnset",
    "LifeTable",
    "Product",
    "SingleTime",
    "Structure",
    "SumOfProducts",
    "UniformOnset",
    "as_structure",
    "window",
]
