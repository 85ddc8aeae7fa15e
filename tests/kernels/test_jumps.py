"""With the data switched off, every kind of jump must recover the prior."""

import inspect
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import special, stats

from pymc_aft.distributions.parameters.slots import Slots
from pymc_aft.kernels.gibbs import jumps, moves
from pymc_aft.kernels.gibbs.jumps import MEAN, VARIANCE, WEIGHT, MixturePrior
from pymc_aft.samplers.imputation import CensoredRows
from pymc_aft.samplers.mixture import chain as mixture
from pymc_aft.support.workers import Workers
from tests.monte_carlo import LIMIT, score

SIZE = 6
COUNTS = {"poisson": stats.poisson.logpmf(np.arange(1, SIZE + 1), 3), "uniform": np.zeros(SIZE)}
SPLITS, BIRTHS = {"split": 1, "combine": 1}, {"birth": 1, "death": 1}
BUDS = {"bud": 1, "absorb": 1}
ALL = dict.fromkeys(jumps.MOVES, 1)


def prior_of(count, concentration=1.0):
    return MixturePrior(np.r_[-np.inf, special.log_softmax(COUNTS[count])], concentration, 0.5, 2.0, 2.5, 1.5)


def chain_of(shares, jumps_kind="independent", k="k"):
    chain = mixture.MixtureChain(
        Slots(k, "w", "m", "v", None), SIZE, 0, jumps_kind, np.random.default_rng(1), shares
    )
    chain.read({"k": 2, "w": np.ones(SIZE), "m": np.arange(SIZE), "v": np.ones(SIZE)})
    return chain


def no_rows():
    return CensoredRows(
        (np.zeros(0), np.zeros(0)), np.zeros(0), SIZE + 2, np.random.default_rng(0), Workers()
    )


def worst_score_of_k(chain, prior, advance, rounds):
    counts = np.empty(rounds)
    for turn in range(rounds):
        advance()
        # Splits alone keep the mixture's mean and variance for ever, so the components are redrawn given k.
        moves.draw_components(chain.table, chain.k, np.zeros((SIZE, 3)), prior, chain.stream)
        counts[turn] = chain.k
    return max(score(counts <= k, np.exp(prior.log_count[: k + 1]).sum()) for k in range(1, SIZE))


@pytest.mark.parametrize("jumps_kind", ["independent", "auxiliary"])
@pytest.mark.parametrize(("count", "concentration"), [("poisson", 1.0), ("uniform", 2.5)])
@pytest.mark.parametrize("shares", [SPLITS, BIRTHS, BUDS, ALL], ids=["split", "birth", "bud", "all"])
def test_jumps_recover_the_prior_of_k(shares, count, concentration, jumps_kind):
    chain, prior, rows = chain_of(shares, jumps_kind), prior_of(count, concentration), no_rows()
    assert worst_score_of_k(chain, prior, lambda: chain.move(12, prior, rows), 20_000) < LIMIT


@pytest.mark.parametrize(
    ("shares", "k"),
    [
        (ALL, "k"),
        ({"walk": 1}, None),
        *(({"walk": 1, move: 6}, None) for move in ("reshape", "redraw", "tilt")),
    ],
)
def test_moves_recover_the_prior_of_the_components(shares, k):
    chain, prior, rows, rng = (
        chain_of(shares, k=k),
        prior_of("poisson", 2.0),
        no_rows(),
        np.random.default_rng(2),
    )
    levels = []
    for _ in range(8000):
        chain.move(60, prior, rows)
        weight, mean, variance = chain.table[rng.integers(chain.k), [WEIGHT, MEAN, VARIANCE]]
        share = special.betainc(2.0, 2.0 * (chain.k - 1), weight) if chain.k > 1 else rng.random()
        levels.append(
            [share, special.ndtr((mean - 0.5) / np.sqrt(2.0)), special.gammaincc(2.5, 1.5 / variance)]
        )
    assert max(score(column < cut, cut) for column in np.transpose(levels) for cut in (0.1, 0.5, 0.9)) < LIMIT


def interpreted_with(right, wrong):
    """`moves` run by the interpreter, over `jumps` with one expression replaced."""
    source = inspect.getsource(jumps)
    assert source.count(right) == 1
    proposals, loop = {}, {}
    exec(source.replace(right, wrong).replace("@kernel\n", ""), proposals)
    exec(inspect.getsource(moves).replace("@kernel\n", ""), loop)
    loop["jumps"] = SimpleNamespace(**proposals)
    return SimpleNamespace(**loop)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("shares", "right", "wrong"),
    [
        (BIRTHS, "jacobian = (k - 1) * math.log1p(-weight)", "jacobian = k * math.log1p(-weight)"),
        (SPLITS, "math.log(weight * (1.0 - gap * gap))", "math.log(weight)"),
        (SPLITS, "- math.log(0.5 * (k + 1))", ""),
        (BUDS, "math.log(whole / (k + 1.0))", "math.log(1.0 / (k + 1.0))"),
        (ALL, "math.lgamma(k + 1.0)", "math.lgamma(k + 0.0)"),
        (ALL, "prior.log_count[k] +", "prior.log_count[k] + math.log(k) +"),
        (ALL, "prior.log_count[k] +", "prior.log_count[k] +"),
    ],
    ids=[
        "birth jacobian",
        "split jacobian",
        "choice of pair",
        "bud jacobian",
        "labellings",
        "poisson ratio",
        "no fault",
    ],
)
def test_a_wrong_jacobian_or_prior_ratio_is_caught(shares, right, wrong, monkeypatch):
    monkeypatch.setattr(mixture, "moves", interpreted_with(right, wrong))
    chain, prior = chain_of(shares), prior_of("poisson")
    worst = worst_score_of_k(chain, prior, lambda: chain.move_on(8, prior, lambda *_: 0.0), 4000)
    assert (worst > LIMIT) == (right != wrong)
