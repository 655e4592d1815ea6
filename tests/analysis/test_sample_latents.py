import numpy as np
import pymc as pm
import pytest
from scipy import stats

import pymc_armapp as ap
from tests import reference
from tests.analysis import helpers
from tests.analysis.helpers import LEVEL, OTHER, TRUTH, assert_share, free_model, posterior
from tests.cases import EVENTS, FIVE, FLAGS, assert_mean, member, model_logp
from tests.inarma.conftest import Enumeration
from tests.reference import EIGHT

FOUR = ap.Events(FIVE.times[:4], window=FIVE.window)


def added(idata, model):
    before = set(idata.posterior.data_vars)
    assert ap.sample_immigrants(idata, model, random_seed=0) is idata
    return {name: v for name, v in idata.posterior.data_vars.items() if name not in before}


def test_each_draw_of_the_flags_follows_its_own_parameters():
    idata = posterior(*[TRUTH] * 200, *[OTHER] * 200, chains=2)
    flags = added(idata, free_model(marginalize=True))["x_immigrants"]
    for chain, point in enumerate((TRUTH, OTHER)):
        chances = reference.exponential(**point).immigrant_probabilities(EVENTS.times, (0, 5))
        assert_share(flags[chain].values.sum(axis=0), 200, chances)


def test_marks_have_their_conjugate_law():
    model = free_model(immigrants=FLAGS, ma_marks="exponential", eta=0.0, marginalize=True)
    last = added(posterior(*[TRUTH | {"ma_scale": 0.05}] * 200), model)["x_ma_marks"][0, :, 6]
    # The last immigrant has one child, and no time left for more to come.
    assert stats.kstest(last, stats.gamma(2, scale=1 / 3.5).cdf).pvalue > LEVEL


@pytest.mark.doubts("inexact_draw")
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"ma_marks": "exponential", "dims": "quake", "coords": {"quake": list("abcdefgh")}},
        {"events": [FIVE, ap.Events([], window=(0, 1)), EVENTS.split(1)[1]]},
        {"hidden_immigrants": True, "ma_marks": "exponential", "max_immigrants": 40},
    ],
)
def test_the_draws_are_states_of_the_unmarginalised_model(options):
    found = added(posterior(TRUTH, TRUTH), free_model(marginalize=True, **options))
    whole = free_model(**options)
    assert found.keys() == {rv.name for rv in whole.free_RVs} - TRUTH.keys()
    for name, values in found.items():
        (dim,) = whole.named_vars_to_dims[name]
        assert (values.dims, values.dtype) == (("chain", "draw", dim), whole[name].dtype)
        assert values[dim].values.tolist() == list(whole.coords[dim] or range(values.shape[2]))
    point = {f"{name}_log__": np.log(value) for name, value in TRUTH.items()}
    assert np.isfinite(model_logp(whole, **point, **{k: v.values[0, 1] for k, v in found.items()}))


def test_hidden_immigrants_come_from_sweeps_with_a_warning():
    model = free_model(FOUR, hidden_immigrants=True, marginalize=True)
    with pytest.warns(ap.FitWarning, match="no exact draw"):
        times = added(posterior(*[TRUTH, TRUTH | {"mu": 3.0}] * 25), model)["x_immigrants"][0]
    for first, mu in enumerate((0.4, 3.0)):
        # The derivative of the log-likelihood in log mu is their mean number less its prior mean.
        up, down = (
            EIGHT.but(mu=mu * np.exp(h), hidden_immigrants=True).marginal(FOUR.times, FOUR.window)
            for h in (1e-4, -1e-4)
        )
        assert_mean(np.isfinite(times[first::2]).sum(axis=1), (up - down) / 2e-4 + 2.6 * mu)


@pytest.mark.doubts("inexact_draw")
def test_flags_under_marks_that_are_not_conjugate():
    changes, dense = member("lognormal marks")
    found = added(posterior(*[TRUTH] * 40), free_model(FOUR, marginalize=True, **changes))
    assert_share(found["x_immigrants"].values[0].sum(axis=0), 40, helpers.kinds(dense, FOUR)[:, 0])


@pytest.mark.parametrize("dims", [None, "week"])
def test_innovations_equal_enumeration(dims):
    counts, lags = [2, 3, 1, 4, 2], {"theta": [0.8], "phi": [0.3]}
    with pm.Model(coords={"week": range(11, 16)}):
        ap.INARMA("x", mu=pm.LogNormal("mu"), observed=counts, marginalize=True, dims=dims, **lags)
        found = added(posterior(*[{"mu": 1.0}] * 300), None)["x_immigrants"]
    exact = Enumeration(counts, 1.0, **lags)
    assert_mean(found[0], exact.weights @ exact.e)
    assert found.dims[2] == (dims or "x_step")
    assert found[found.dims[2]][0] == (11 if dims else 0)


@pytest.mark.parametrize("options", [{}, {"marginalize": True, "gamma": None, "ma_kernel": None}])
def test_a_model_with_nothing_summed_out_is_refused(options):
    with pytest.raises(ValueError, match="summed nothing out"):
        ap.sample_immigrants(posterior(TRUTH), free_model(**options))
