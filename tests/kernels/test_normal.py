import mpmath
import numpy as np
import pytest
from scipy import special, stats

from pymc_aft.kernels import elementary, normal, streams
from pymc_aft.kernels.gibbs.rows import draw_truncated


def test_exp_and_log_are_accurate_to_rounding():
    for x in np.random.default_rng(1).uniform(-700, 700, 500):
        assert elementary.exp(x) == pytest.approx(np.exp(x), rel=1e-15, abs=0)
        assert elementary.log(np.exp(x)) == pytest.approx(x, rel=1e-15, abs=1e-15)
    assert elementary.exp(-np.inf) == 0.0


def test_the_scaled_tail_is_accurate_at_any_distance():
    for x in np.r_[0.0, np.geomspace(1e-6, 1e8, 200)]:
        assert normal.scaled_tail(x) == pytest.approx(0.5 * special.erfcx(x / np.sqrt(2)), rel=1e-14, abs=0)


def test_quantiles_hold_down_to_the_smallest_probabilities():
    for p in np.geomspace(1e-300, 0.999, 300):
        assert normal.quantile(p) == pytest.approx(special.ndtri(p), abs=1e-11)


def test_interval_probabilities_match_arbitrary_precision():
    rng = np.random.default_rng(2)
    for a, width in zip(rng.uniform(-30, 30, 300), 10.0 ** rng.uniform(-9, 1, 300), strict=True):
        b = a + width
        with mpmath.workdps(260):
            exact = float(mpmath.log(mpmath.ncdf(b) - mpmath.ncdf(a)))
        assert normal.log_interval(a, b, b - a)[0] == pytest.approx(exact, abs=1e-9)
        assert np.log(normal.interval(a, b, 1.0)[0]) == pytest.approx(exact, abs=1e-8)


@pytest.mark.parametrize(
    ("a", "b"),
    [(-np.inf, np.inf), (-1, 0.5), (3, np.inf), (-np.inf, -8), (45, np.inf), (-60.01, -60), (2, 2 + 1e-7)],
)
def test_truncated_draws_follow_their_law(a, b):
    ones, out = np.ones(20_000), np.empty(20_000)
    draw_truncated(
        1 + 2 * a * ones, 1 + 2 * b * ones, ones, 2 * ones, streams.new_stream(np.random.default_rng(3)), out
    )
    assert stats.kstest((out - 1) / 2, stats.truncnorm(a, b).cdf).pvalue > 1e-4


@pytest.mark.parametrize("shape", [0.2, 1.0, 7.5])
def test_gamma_variates_follow_their_law(shape):
    stream = streams.new_stream(np.random.default_rng(4))
    assert (
        stats.kstest([streams.gamma(stream, shape) for _ in range(20_000)], stats.gamma(shape).cdf).pvalue
        > 1e-4
    )


def test_the_stream_is_xoshiro256_plus_plus():
    def rotate(word, bits):
        return (word << bits | word >> (64 - bits)) % 2**64

    stream = streams.new_stream(np.random.default_rng(5))
    state = [int(word) for word in stream]
    for _ in range(50):
        word, shifted = (
            (rotate((state[0] + state[3]) % 2**64, 23) + state[0]) % 2**64,
            (state[1] << 17) % 2**64,
        )
        for target, source in ((2, 0), (3, 1), (1, 2), (0, 3)):
            state[target] ^= state[source]
        state[2], state[3] = state[2] ^ shifted, rotate(state[3], 45)
        assert streams.uniform(stream) == ((word >> 12) + 0.5) / 2**52
