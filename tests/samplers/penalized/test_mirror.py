"""The reflection of a penalized error to its mirror image."""

from functools import partial

import numpy as np
import pandas as pd
import pytest

import pymc_aft as aft
from pymc_aft.samplers.imputation import log_density
from pymc_aft.samplers.penalized import marginal

KNOTS = aft.PenalizedMixture()


def started(side):
    """A narrow error with a few late rows, and a chain that has those on the given side of the peak."""
    rng, cluster = np.random.default_rng(1), np.repeat(np.arange(150), 4)
    errors = rng.normal(0, 0.02, cluster.size) + 0.6 * (rng.random(cluster.size) < 0.03)
    times = np.exp(rng.normal(0, 0.5, 150)[cluster] + errors)
    rows = pd.DataFrame({"lower": 0.98 * times, "upper": 1.02 * times, "id": cluster})
    sweep = aft.Model("Surv(lower, upper) ~ (1 | id)", rows, KNOTS).specification.sweep("independent")
    weights = np.full(31, 1e-5)
    weights[[5, 25]] = 0.97, 0.03
    innovations = np.linalg.solve(KNOTS.basis.loadings, np.log(weights[::side]) - KNOTS.basis.resting)
    values = {"knot_innovation": innovations, "scale": 0.1, "smoothing": 1.0, "sd_id": 0.5}
    sweep.start(values | {"Intercept": 0.0, "centred_Intercept": 0.0, "b_id": np.zeros((150, 1))}, rng)
    return sweep


def test_the_mirror_image_reflects_the_density_about_its_mean_and_is_its_own_inverse():
    chain, rng, points = started(1).errors[0].chain, np.random.default_rng(2), np.linspace(-3, 3, 25)
    for _ in range(20):
        position = np.r_[rng.standard_normal(3), 0.1 * rng.standard_normal(33)]
        image = chain.mirror_image(position)
        (changes, level, shape), (same, new_level, new_shape) = chain.read(position), chain.read(image)
        np.testing.assert_allclose([*same, new_level], [*changes, level], atol=1e-9)
        np.testing.assert_allclose(
            log_density(new_shape.table(0.0), -points), log_density(shape.table(0.0), points), atol=1e-8
        )
        np.testing.assert_allclose(chain.mirror_image(image), position, atol=1e-8)


@pytest.mark.parametrize("side", [1, -1], ids=["from late outliers", "from early ones"])
def test_reflections_put_the_outliers_on_the_side_that_the_clusters_show(side):
    sweep = started(side)
    move, chain = sweep.errors[0].marginal_moves[0], sweep.errors[0].chain
    frame = move._lay_frame()
    assert frame.points > marginal._MOST_POINTS
    for kind in ("stay", *["mirror"] * 4):
        move._move(frame, partial(move._reflect, kind))
    assert chain.shape.weights.argmax() == 5
