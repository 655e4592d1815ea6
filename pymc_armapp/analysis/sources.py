"""A distribution, a point estimate or a posterior, as numeric processes joined to data."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pymc as pm

from pymc_armapp.distributions.draws import SequencesAt
from pymc_armapp.distributions.variables import process_variables, sequences_of
from pymc_armapp.engine import Series, bind
from pymc_armapp.graph.process import Sequences
from pymc_armapp.inference.em.result import MCEMResult
from pymc_armapp.tensors.parts import evaluated

#: Posterior draws that an analysis uses unless told otherwise.
POSTERIOR_DRAWS = 100


def is_posterior(source: Any) -> bool:
    """Tell whether a source is the result of ``pm.sample``."""
    return hasattr(source, "posterior")


def pick_variable(model: pm.Model | None, var_name: str | None) -> tuple[pm.Model, Any]:
    """Return a model and one of its observed processes."""
    model = model or pm.Model.get_context(error_if_none=False)
    if model is None:
        raise TypeError(
            "A posterior needs its model: pass `model=`, or call this inside `with model:`."
        )
    found = {rv.name: rv for rv in process_variables(model)}
    if var_name is None and len(found) == 1:
        return model, next(iter(found.values()))
    if var_name not in found:
        raise ValueError(
            f"Name one of the model's observed processes, {list(found)}, with `var_name=`."
        )
    return model, found[var_name]


def posterior_points(idata: Any, names: list[str], count: int | None = None) -> Iterator[dict]:
    """Yield draws of some variables, chain by chain: all, or ``count`` evenly spread."""
    posterior = idata.posterior
    if missing := [name for name in names if name not in posterior]:
        raise ValueError(f"The posterior lacks {missing}. Is it from this model?")
    total = posterior.sizes["chain"] * posterior.sizes["draw"]
    arrays = {name: posterior[name].transpose("chain", "draw", ...).values for name in names}
    count = total if count is None else min(count, total)
    for index in (2 * np.arange(count) + 1) * total // (2 * count):
        yield {name: values[divmod(index, values.shape[1])] for name, values in arrays.items()}


def current_data(model: pm.Model, rv: Any) -> list:
    """Return a process's data as the user gave it, or as ``pm.set_data`` has since replaced it."""
    data, value = rv.owner.op.data, evaluated(model.rvs_to_values[rv])
    if hasattr(model.rvs_to_values[rv], "data") or np.array_equal(np.asarray(data[0]), value):
        return data
    return [value] if value.ndim == 1 else list(value)


def _listed(data: Any) -> tuple[list, bool]:
    nested = isinstance(data, (list, tuple)) and len(data) > 0 and not isinstance(data[0], str)
    if (nested and hasattr(data[0], "__len__")) or (
        isinstance(data, np.ndarray) and data.ndim == 2
    ):
        return list(data), True
    return [data], False


class Source:
    """What an analysis works on: ``draws`` holds the sequences at each parameter value.

    ``data`` holds the user's `Events` or `Counts` where they gave those, for dates and row labels.
    ``many`` tells whether the results need a sequence label.
    """

    def __init__(
        self,
        source: Any,
        data: Any = None,
        model: pm.Model | None = None,
        var_name: str | None = None,
        posterior_draws: int | None = POSTERIOR_DRAWS,
    ) -> None:
        if posterior_draws is not None and posterior_draws < 1:
            raise ValueError(f"`posterior_draws` must be at least 1, not {posterior_draws}.")
        self.fitted = isinstance(source, MCEMResult) or is_posterior(source)
        own = None
        if self.fitted:
            model, rv = pick_variable(getattr(source, "model", model), var_name)
            at, own = SequencesAt(model, rv), current_data(model, rv)
            points = (
                posterior_points(source, at.names, posterior_draws)
                if is_posterior(source)
                else [source.params]
            )
            self.draws: list[Sequences] = [at(point) for point in points]
        elif hasattr(source, "owner"):
            self.draws = [evaluated(sequences_of(source))]
        else:
            raise TypeError(
                f"Expected a .dist(), the result of ap.mcem or a posterior, not {type(source).__name__}."
            )
        self.data, self.many = (own or [], len(own or []) > 1) if data is None else _listed(data)
        self._records: list = []

    def frames(self) -> list[list[Series]]:
        """Return each draw's sequences without data."""
        return [
            [bind(process, record) for process, record in sequences] for sequences in self.draws
        ]

    def __iter__(self) -> Iterator[list[Series]]:
        """Yield each draw's sequences, with data and checked parameters."""
        if not self.data:
            raise TypeError(
                "A `.dist()` holds no data. Pass the events or counts as the second argument."
            )
        for frames in self.frames():
            if len(frames) not in (1, len(self.data)):
                raise ValueError(
                    f"The process describes {len(frames)} sequences, and the data hold {len(self.data)}."
                )
            frames = frames * (len(self.data) // len(frames))
            self._records = self._records or [self._record(f, i) for i, f in enumerate(frames)]
            series = [
                bind(f.process, record) for f, record in zip(frames, self._records, strict=True)
            ]
            for one in series:
                one.check()
            yield series

    def _record(self, frame: Series, index: int) -> Any:
        self.data = list(self.data)
        self.data[index] = frame.tidy(self.data[index])
        return frame.record_of(self.data[index])

    def by_sequence(self) -> list[tuple[Series, ...]]:
        """Return, for each sequence, its series at every draw."""
        return list(zip(*self, strict=True))

    def pick(self, sequence: int | None, question: str) -> tuple[tuple[Series, ...], Any]:
        """Return one sequence at every draw, and its data."""
        sequences = self.by_sequence()
        if sequence is None and len(sequences) > 1:
            raise ValueError(
                f"{question} takes one of the {len(sequences)} sequences; pick it with `sequence=`."
            )
        return sequences[sequence or 0], self.data[sequence or 0]
