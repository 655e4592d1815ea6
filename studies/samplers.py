"""The small models of the calibration study, each compiled once and sampled for many records.

`pm.sample` compiles afresh at each call, which here would cost more than the sampling. So the data
sit in `pm.Data`, and `Sampler` calls the step methods that `pm.sample` would call.
"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pymc as pm
import pytensor
from pymc.initial_point import make_initial_point_fn
from pymc.model.core import ValueGradFunction
from pymc.model.transform.conditioning import remove_value_transforms
from pytensor.graph.replace import graph_replace

import pymc_armapp as ap
from pymc_armapp.inference.posterior import sample_posterior

WINDOW, STEPS = (0.0, 15.0), 20
#: Each parameter's prior: the PyMC family, the same family in NumPy, and their arguments.
POINT_PRIORS = {
    "mu": (pm.LogNormal, "lognormal", np.log(0.4), 0.4),
    "gamma": (pm.LogNormal, "lognormal", np.log(1.5), 0.4),
    "ma_scale": (pm.LogNormal, "lognormal", np.log(0.6), 0.5),
    "eta": (pm.Beta, "beta", 3.0, 6.0),
    "ar_scale": (pm.LogNormal, "lognormal", np.log(0.2), 0.5),
}
COUNT_PRIORS = {
    "mu": (pm.LogNormal, "lognormal", 0.0, 0.4),
    "theta": (pm.LogNormal, "lognormal", np.log(0.7), 0.5),
    "phi": (pm.Beta, "beta", 3.0, 6.0),
}
FAMILY_PRIORS = COUNT_PRIORS | {
    "phi": (pm.Beta, "beta", 2.0, 8.0),
    "feedback": (pm.Beta, "beta", 3.0, 7.0),
    "dispersion": (pm.LogNormal, "lognormal", 1.5, 0.7),
}


@dataclass(frozen=True)
class Case:
    """A model, the moves of its latent variables (None sums them out), and the thinning."""

    moves: str | None
    thin: int
    options: dict[str, Any] = field(default_factory=dict)
    counts: bool = False
    #: Whether the chain is that of `ap.fit`, with its own search for modes and its own proposal.
    jumps: bool = False
    #: Whether the counts have dispersion and feedback.
    family: bool = False

    @property
    def priors(self) -> dict[str, tuple]:
        """The priors, which do not depend on the data."""
        return FAMILY_PRIORS if self.family else COUNT_PRIORS if self.counts else POINT_PRIORS

    def arguments(self, values: dict[str, Any]) -> dict[str, Any]:
        """Return the distribution's arguments at some parameters."""
        if self.counts:
            # Conditioning on the first count would ignore what it says about the parameters.
            lags = {"theta": [values["theta"]], "phi": [values["phi"]]}
            return (
                {name: values[name] for name in self.priors}
                | lags
                | {"presample": "empty"}
                | self.options
            )
        kernels = {
            f"{k}_kernel": ap.kernels.Exponential(values[f"{k}_scale"]) for k in ("ma", "ar")
        }
        rates = {name: values[name] for name in ("mu", "gamma", "eta")}
        return {"window": WINDOW, **rates, **kernels, **self.options}

    def simulate(self, rng: np.random.Generator) -> tuple[dict[str, float], np.ndarray]:
        """Draw parameters, and a record given them. Known immigrants join the parameters."""
        truth = {name: getattr(rng, law)(a, b) for name, (_, law, a, b) in self.priors.items()}
        if self.counts:
            path = ap.simulate(
                ap.INARMA.dist(steps=STEPS, **self.arguments(truth)), random_seed=rng
            )
            known = {"immigrants": path.immigrants.sum()} if self.moves else {}
            return truth | known, path.values.astype(np.int64)
        path = ap.simulate(ap.ARMAPointProcess.dist(**self.arguments(truth)), random_seed=rng)
        if self.moves and not self.options.get("hidden_immigrants"):
            truth["immigrants"] = (path.kind == "immigrant").sum()
        return truth, path.times

    def model(self, marginalize: bool) -> pm.Model:
        """Return the model, with stand-in data."""
        family = ap.INARMA if self.counts else ap.ARMAPointProcess
        with pm.Model() as model:
            values = {name: law(name, a, b) for name, (law, _, a, b) in self.priors.items()}
            data = pm.Data("data", np.ones(STEPS, np.int64) if self.counts else np.arange(1.0, 9.0))
            family("x", observed=data, marginalize=marginalize, **self.arguments(values))
        return model


class Sampler:
    """NUTS, and `BirthDeath` if anything is latent, for one case."""

    def __init__(self, case: Case) -> None:
        self.case, self.model = case, case.model(marginalize=case.moves is None)
        self.start = make_initial_point_fn(model=self.model, jitter_rvs=set())
        values = [self.model.rvs_to_values[self.model[name]] for name in case.priors]
        self.names, point = [value.name for value in values], self.start(0)
        # NUTS would fix the latent variables' lengths, which change with the record.
        latent = [value for value in self.model.value_vars if value not in values]
        self.latent = {value.name: pytensor.shared(point[value.name]) for value in latent}
        logp = graph_replace(self.model.logp(), {v: self.latent[v.name] for v in latent})
        density = ValueGradFunction(
            [logp], values, initial_point=point, ravel_inputs=True, trust_input=True
        )
        with self.model:
            self.nuts = pm.NUTS(values, logp_dlogp_func=density, initial_point=point)
            self.birth_death = [ap.BirthDeath(moves=case.moves)] if case.moves else []
        self.fresh = self.nuts.sampling_state
        self.plain = remove_value_transforms(case.model(marginalize=True))
        self.log_likelihood = self.plain.compile_logp(self.plain.observed_RVs)

    def sample(
        self, data: np.ndarray, tune: int, draws: int, rng: np.random.Generator
    ) -> dict[str, np.ndarray]:
        """Run one chain from the model's default start; return its parameters and statistics."""
        for model in (self.model, self.plain):
            model.set_data("data", data)
        if self.case.jumps:
            sizes = {"draws": draws, "tune": tune, "chains": 1, "cores": 1}
            idata = sample_posterior(self.model, **sizes, random_seed=rng, progressbar=False).idata
            chain = {name: idata.posterior[name].values[0] for name in self.case.priors}
            return chain | {"diverging": idata.sample_stats["diverging"].values[0]}
        # Nothing that NUTS learnt from an earlier record may carry over.
        self.nuts.sampling_state = self.fresh
        for step in (self.nuts, *self.birth_death):
            (own,) = rng.spawn(1)
            if hasattr(step, "setup_chain"):  # PyMC 6
                step.setup_chain(own, tune, draws)
            else:
                step.set_rng(own)
        point, rows = self.start(0), []
        for index in range(tune + draws):
            if index == tune:
                self.nuts.stop_tuning()
            for name, shared in self.latent.items():
                shared.set_value(point[name], borrow=True)
            moved, (stats,) = self.nuts.step({name: point[name] for name in self.names})
            point = point | moved
            for step in self.birth_death:
                point, (more,) = step.step(point)
                stats |= more
            values = [point[name] for name in self.names]
            rows.append([*values, stats.get("n_immigrants", np.nan), stats["diverging"]])
        *columns, immigrants, diverging = np.array(rows[tune:], float).T
        chain = {"immigrants": immigrants, "diverging": diverging}
        for (name, (law, *_)), column in zip(self.case.priors.items(), columns, strict=True):
            chain[name] = 1 / (1 + np.exp(-column)) if law is pm.Beta else np.exp(column)
        return chain
