"""Slow, plain versions of the model, built on scipy.stats alone."""

import itertools

import numpy as np
import pytest
from scipy import signal, special, stats


def _log_prior(k, mu, alpha):
    if np.isinf(alpha):
        return stats.poisson.logpmf(k, mu)
    return stats.nbinom.logpmf(k, alpha, alpha / (alpha + mu))


def _lagged(coefficients, values):
    out = np.zeros(values.shape)
    for lag, c in enumerate(coefficients, start=1):
        out[..., lag:] += c * values[..., :-lag]
    return out


class Oracle:
    lagged = staticmethod(_lagged)

    @staticmethod
    def rates(series, x, e):
        """Each step's offspring rate, with the memory written as a sum over a long past."""
        past = 200
        padded = np.concatenate([np.full((*x.shape[:-1], past), series.level), x], axis=-1)
        weights = np.convolve(np.append(series.phi, 0), series.psi ** np.arange(past))[:past]
        memory = signal.lfilter(np.append(0, weights), 1, padded)[..., past:]
        return series.gain * (_lagged(series.theta, e) + memory) + series.inflow

    def log_factors(self, series, x, e):
        """Each step's factor of the joint density."""
        rate = self.rates(series, x, e)
        if np.isinf(series.size):
            model = _log_prior(e, series.mu, series.alpha) + stats.poisson.logpmf(x - e, rate)
        else:
            total = series.mu + rate
            chance = np.divide(series.mu, total, out=np.zeros(total.shape), where=total > 0)
            model = _log_prior(x, total, series.size) + stats.binom.logpmf(e, x, chance)
        conditioned = (np.arange(x.shape[-1]) < series.start) & ~series.missing
        return np.where(conditioned, stats.binom.logpmf(e, x, series.share), model)

    def enumerate(self, series, top=0):
        """Return the log-likelihood, all states and their probabilities; gaps go up to top."""
        options = [
            [(x, e) for x in (range(top + 1) if gap else [count]) for e in range(x + 1)]
            for count, gap in zip(series.counts, series.missing, strict=True)
        ]
        x, e = np.moveaxis(np.array(list(itertools.product(*options))), -1, 0)
        joint = self.log_factors(series, x, e).sum(axis=1)
        value = special.logsumexp(joint)
        return value, x, e, np.exp(joint - value) if np.isfinite(value) else None

    @staticmethod
    def dense_terms(series):
        """One-step terms for q = 1, summed over every innovation on the log scale."""
        ar = _lagged(series.phi, series.counts)
        state, terms = np.zeros(1), []
        for t, count in enumerate(series.counts):
            e = np.arange(count + 1)
            if t < series.start:
                state = stats.binom.logpmf(e, count, series.share)
            else:
                rate = ar[t] + series.theta[0] * np.arange(state.size)
                y, size, total = count - e, series.size, series.mu[t] + rate
                if np.isfinite(size):
                    state = (
                        state + _log_prior(count, total, size) - stats.poisson.logpmf(count, total)
                    )
                pairs = state - rate + special.xlogy(y[:, None], rate)
                state = special.logsumexp(pairs, axis=1) - special.gammaln(y + 1)
                state += _log_prior(e, series.mu[t], series.alpha)
            terms.append(special.logsumexp(state))
            state = state - terms[-1]
        return np.array(terms)


@pytest.fixture(scope="session")
def oracle():
    return Oracle()
