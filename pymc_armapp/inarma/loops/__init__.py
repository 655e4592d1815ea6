"""The compiled core of INARMA(p, q) with Poisson thinning.

    innovation[t] ~ Poisson(frailty[t] mu[t]), or negative binomial with dispersion alpha
    count[t] - innovation[t] ~ Poisson(frailty[t] rate[t])
    rate[t] = gain[t] (sum_k theta[k] innovation[t - k] + memory[t]) + inflow[t]
    memory[t] = sum_j phi[j] count[t - j] + psi memory[t - 1]

A frailty is gamma with mean 1 and variance 1 / size. The first ``start`` counts are conditioned
on, and their innovations are Binomial(count, share).

The loops in `likelihood`, `memory`, `bridge` and `neighbours` take bare arrays, for use under Ops.
The other functions of data take `CountArrays`. Ask `exact_cost` before choosing the exact pass;
`particle_filter` and `sweep` work for any order, and treat missing counts without approximation.
"""

from pymc_armapp.inarma.loops.arrays import CountArrays, ar_rates, count_arrays, lagged
from pymc_armapp.inarma.loops.draws import draw_innovations
from pymc_armapp.inarma.loops.exact import (
    ImpossibleError,
    Origins,
    expected_origins,
    marginal_and_gradient,
)
from pymc_armapp.inarma.loops.lattice import Cost, TooCostlyError, exact_cost
from pymc_armapp.inarma.loops.mcmc import (
    innovation_chances,
    joint_terms,
    split_counts,
    starting_state,
    sweep,
)
from pymc_armapp.inarma.loops.one_step import exact_one_step
from pymc_armapp.inarma.loops.particles import particle_filter
from pymc_armapp.inarma.loops.paths import Paths, simulate
from pymc_armapp.inarma.loops.predictive import OneStep, Predictive

__all__ = [
    "Cost",
    "CountArrays",
    "ImpossibleError",
    "OneStep",
    "Origins",
    "Paths",
    "Predictive",
    "TooCostlyError",
    "ar_rates",
    "count_arrays",
    "draw_innovations",
    "exact_cost",
    "exact_one_step",
    "expected_origins",
    "innovation_chances",
    "joint_terms",
    "lagged",
    "marginal_and_gradient",
    "particle_filter",
    "simulate",
    "split_counts",
    "starting_state",
    "sweep",
]
