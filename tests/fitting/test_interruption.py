"""Ctrl-C under nutpie, which pads short chains with NaN."""

import _thread
import signal
import threading

import numpy as np
import pymc as pm
import pytest
import xarray as xr

import pymc_aft as aft
from pymc_aft.fitting.interruption import without_padding
from pymc_aft.support.compat import from_groups, groups_of
from tests.cases import QUIET
from tests.fitting.test_compiled import SHORT
from tests.samplers.hamiltonian.models import SIMPLE, rows


def padded(groups, lengths):
    posterior = groups["posterior"]
    return groups | {"posterior": posterior.where(posterior["draw"] < xr.DataArray(lengths, dims="chain"))}


@pytest.mark.parametrize(
    ("lengths", "chains", "draws"),
    [([9, 7, 8], [0, 1, 2], 7), ([0, 9, 8], [1, 2], 8), ([1, 2, 9], [2], 9), ([9, 9, 9], [0, 1, 2], 9)],
)
def test_the_chains_that_leave_the_most_draws_are_cut_to_one_length(lengths, chains, draws):
    values = np.arange(54.0).reshape(3, 9, 2)
    whole = xr.Dataset({"beta": (("chain", "draw", "coef"), values)}, {"chain": range(3), "draw": range(9)})
    cut = without_padding(
        padded({"posterior": whole, "sample_stats": whole, "warmup_posterior": whole}, lengths)
    )
    for name in ("posterior", "sample_stats"):
        np.testing.assert_array_equal(cut[name]["beta"], values[chains, :draws])
        assert cut[name]["chain"].values.tolist() == list(range(len(chains)))
    np.testing.assert_array_equal(cut["warmup_posterior"]["beta"], values[chains])


def test_a_padded_result_is_cut_and_warned_of(monkeypatch):
    model = aft.Model(SIMPLE, rows(), "weibull")
    whole = groups_of(model.fit(**SHORT, log_likelihood=False))
    monkeypatch.setattr(pm, "sample", lambda **options: from_groups(padded(whole, [30, 21])))
    with pytest.warns(UserWarning, match="Sampling was interrupted"):
        idata = model.fit(**SHORT, nuts_sampler="nutpie")
    xr.testing.assert_equal(groups_of(idata)["posterior"], whole["posterior"].isel(draw=slice(21)))
    assert np.isfinite(idata.log_likelihood["event_time"]).all()
    monkeypatch.setattr(pm, "sample", lambda **options: from_groups(padded(whole, [0, 0])))
    with pytest.raises(KeyboardInterrupt, match="during tuning"):
        model.fit(**SHORT, nuts_sampler="nutpie")


@pytest.mark.slow
def test_ctrl_c_under_nutpie_itself_returns_finite_draws(monkeypatch, request):
    nutpie = pytest.importorskip("nutpie")
    sample = nutpie.sample
    # A shell starts its background jobs with Ctrl-C ignored.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, before))

    def interrupted(*arguments, **options):
        threading.Timer(3.0, _thread.interrupt_main).start()
        return sample(*arguments, **options)

    monkeypatch.setattr(nutpie, "sample", interrupted)
    model = aft.Model(SIMPLE, rows(), "weibull")
    with pytest.warns(UserWarning, match="Sampling was interrupted"):
        idata = model.fit(500_000, 100, 3, 2, nuts_sampler="nutpie", log_likelihood=False, **QUIET)
    assert 0 < idata.posterior.sizes["draw"] < 500_000
    assert idata.sample_stats.sizes["draw"] == idata.posterior.sizes["draw"]
    assert all(np.isfinite(values).all() for values in groups_of(idata)["posterior"].values())
