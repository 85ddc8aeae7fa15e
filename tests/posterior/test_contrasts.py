import random

import numpy as np
import pytest

import pymc_aft as aft
from pymc_aft.posterior.linear_forms import linear_forms
from tests.formula.random_text import damaged
from tests.handmade import handmade

NAMES = ["dmf", "girl:dmf", "C(tooth)[26]", "np.log(age + 1)", "body mass", "arm[a - b]"]
DRAWS = np.random.default_rng(0).normal(0.1, 0.2, (8, 2, 50))
FIT = handmade(beta=dict(zip(NAMES, DRAWS, strict=False)), Intercept=DRAWS[6], onset_beta={"dmf": DRAWS[7]})


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("dmf + girl:dmf", DRAWS[0] + DRAWS[1]),
        ("dmf:girl", DRAWS[1]),
        ("-(dmf - 2*C(tooth)[26]) / 4 + 1e-1", -(DRAWS[0] - 2 * DRAWS[2]) / 4 + 0.1),
        ("np.log(age+1)*.5 - -Intercept", DRAWS[3] / 2 + DRAWS[6]),
        ("`body mass` - arm[a - b] - `girl:dmf`", DRAWS[4] - DRAWS[5] - DRAWS[1]),
        ("onset_dmf - beta[dmf] / 2 / 2", DRAWS[7] - DRAWS[0] / 4),
    ],
)
def test_a_contrast_is_the_same_arithmetic_on_the_draws(text, expected):
    row = aft.contrast(FIT, {"c": text}, prob=0.8).loc["c"]
    points = np.quantile(expected, [0.5, 0.1, 0.9])
    np.testing.assert_allclose(row[["median", "lower", "upper"]], points)
    np.testing.assert_allclose(row[["ratio", "ratio_lower", "ratio_upper"]], np.exp(points))
    assert row["p_value"] == pytest.approx(2 * min((expected > 0).mean(), (expected < 0).mean()))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("dmff", "Did you mean 'dmf'"),
        ("dmf * Intercept", "not linear"),
        ("1 / dmf", "not linear"),
        ("dmf / (1 - 1)", "divides by zero"),
        ("dmf +", "ends too early"),
        ("(dmf", "ends too early"),
        ("dmf ** 2", r"unexpected '\*'"),
        ("2 dmf", "unexpected 'dmf'"),
        ("`dmf", "open"),
        ("dmf - dmf", "constant"),
        ("print(dmf)", "unknown"),
        ("1e999 * dmf", "not finite"),
        ("dmf / 1e-200 / 1e-200", "not finite"),
        pytest.param("(" * 5000 + "dmf" + ")" * 5000, "limit of 150", id="deep"),
        pytest.param("dmf + " * 10_000 + "1", "limit of 50,000", id="long"),
    ],
)
def test_a_bad_expression_is_refused_with_its_cause(text, message):
    with pytest.raises(ValueError, match=message):
        aft.contrast(FIT, text)


def test_a_name_that_both_parts_could_own_is_refused():
    fit = handmade(beta={"onset_age": 1.0}, onset_beta={"age": 2.0})
    with pytest.raises(ValueError, match=r"beta\[onset_age\] or onset_beta\[age\]"):
        aft.contrast(fit, "onset_age")
    assert aft.contrast(fit, "onset_beta[age]")["mean"].item() == 2


def test_combined_effects_have_the_variances_and_correlation_worked_by_hand():
    fit = handmade(sd_id={"Intercept": 2, "z": 3, "w": 1}, corr_id={"Intercept, z": -0.5})
    means = aft.effect_contrast(fit, "id", {"a": "Intercept", "b": "Intercept + z + 2*w"})["mean"]
    expected = {"var[a]": 4, "var[b]": 11, "sd[a]": 2, "sd[b]": 11**0.5, "corr[a, b]": 1 / (2 * 11**0.5)}
    assert means.to_dict() == pytest.approx(expected)
    with pytest.raises(ValueError, match="Did you mean 'id'"):
        aft.effect_contrast(fit, "idd", "z")


def test_effects_of_two_parts_take_each_correlation_from_its_own_variable():
    sds = {"onset_sd_id": {"Intercept": 1, "z": 1}, "sd_id": {"Intercept": 2, "z": 2}}
    each = {"a": "onset_Intercept", "b": "onset_z", "c": "Intercept", "d": "z"}
    apart = handmade(**sds, onset_corr_id={"Intercept, z": 0.3}, corr_id={"Intercept, z": 0.6})
    joint = handmade(**sds, corr_id={"onset_Intercept, Intercept": -0.4})
    rows = ["corr[a, b]", "corr[c, d]", "corr[a, c]"]
    np.testing.assert_allclose(aft.effect_contrast(apart, "id", each).loc[rows, "mean"], [0.3, 0.6, 0])
    np.testing.assert_allclose(aft.effect_contrast(joint, "id", each).loc[rows, "mean"], [0, 0, -0.4])


def random_combination(rng, values, depth):
    """A linear expression, and its value when the names have these values."""
    if depth == 0:
        name = rng.choice(NAMES)
        return f"`{name}`", values[NAMES.index(name)]
    text, value = random_combination(rng, values, depth - 1)
    other, second = random_combination(rng, values, rng.randrange(depth))
    number = rng.randint(1, 99) / 8
    return rng.choice(
        [
            (f"{text} + {other}", value + second),
            (f"{text}-({other})", value - second),
            (f"{number} * -({text}) + {number}", number * -value + number),
            (f"({text}) / ({number} + 1)", value / (number + 1)),
        ]
    )


def test_the_weights_of_any_linear_expression_give_its_value():
    rng = random.Random(0)
    values = DRAWS[: len(NAMES), 0, 0]
    for _ in range(300):
        text, expected = random_combination(rng, values, 5)
        weights = linear_forms(f"{text} + other", [(name,) for name in (*NAMES, "other")]).popitem()[1]
        assert weights @ [*values, 0, 1] == pytest.approx(expected)


def test_any_text_ends_in_finite_weights_or_a_value_error():
    rng = random.Random(1)
    accepted = 0
    for _ in range(1500):
        text = damaged(rng, random_combination(rng, np.ones(len(NAMES)), rng.randrange(4))[0])
        try:
            weights = linear_forms(text, [(name,) for name in NAMES])[text]
        except ValueError:
            continue
        accepted += 1
        assert np.isfinite(weights).all(), text
    assert 0 < accepted < 1500


def test_a_long_run_of_signs_is_read():
    assert linear_forms({"c": "-" * 9999 + "a"}, [("a",)])["c"].tolist() == [-1, 0]
