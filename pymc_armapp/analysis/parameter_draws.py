"""A distribution, a point estimate or a posterior, as numeric processes joined to data."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, TypeAlias, TypeVar

import numpy as np
import pandas as pd
import pymc as pm
from numpy.typing import ArrayLike
from pytensor.graph.traversal import ancestors

from pymc_armapp.backend.aliases import Tensor
from pymc_armapp.backend.compat import Posterior
from pymc_armapp.backend.trees import evaluated, flatten
from pymc_armapp.core.conditioned import Conditioned, bind, bind_all
from pymc_armapp.core.doubts import warn
from pymc_armapp.core.evaluators import SequencesAt
from pymc_armapp.core.held import HeldData
from pymc_armapp.core.lookup import (
    current_data,
    in_values,
    latent_variables,
    process_variables,
    sequences_of,
)
from pymc_armapp.core.process import Observations, Process, Sequences, same_values
from pymc_armapp.core.protocols import InContinuousTime
from pymc_armapp.data import Counts, Events
from pymc_armapp.data.arguments import is_several, sequence_names, sequences_in
from pymc_armapp.inference.em.result import MCEMResult

#: Posterior draws that an analysis uses unless told otherwise.
POSTERIOR_DRAWS = 100
T = TypeVar("T")


class Fitted(ABC):
    """A result that holds a source together with its model."""

    source: Posterior | MCEMResult
    model: pm.Model
    data: Events | Counts | Sequence | Mapping

    @property
    @abstractmethod
    def shares(self) -> pd.DataFrame:
        """The shares of each origin."""

    @property
    @abstractmethod
    def sensitivity(self) -> pd.DataFrame:
        """The share from outside under each reading."""

    @property
    @abstractmethod
    def _leaders(self) -> pd.DataFrame | None:
        """The shares under each of the leading models."""

    @property
    @abstractmethod
    def _table(self) -> pd.DataFrame | None:
        """The candidates."""

    @property
    @abstractmethod
    def _by_value(self) -> pd.DataFrame | None:
        """Each value's origins, which average to the shares."""

    @property
    @abstractmethod
    def _point(self) -> MCEMResult:
        """One value of the parameters that stands for the source."""


#: What describes a process, and the data that it is asked about.
Source: TypeAlias = Fitted | MCEMResult | Posterior | Tensor
DataLike: TypeAlias = Events | Counts | Sequence[Events | Counts | ArrayLike] | Mapping | ArrayLike


def unwrapped(source: T) -> T | Posterior | MCEMResult:
    """Return the posterior or the estimate inside a `Fitted`; any other source passes through."""
    return source.source if isinstance(source, Fitted) else source


def at_one_point(source: T) -> T | MCEMResult:
    """Return a `Fitted` at one value of its parameters; any other source passes through."""
    return source._point if isinstance(source, Fitted) else source


def model_with(source: object, model: pm.Model | None) -> pm.Model | None:
    """Return a source's own model, or else the one given."""
    return source.model if isinstance(source, (Fitted, MCEMResult)) else model


def is_posterior(source: object) -> bool:
    """Tell whether a source is the result of ``pm.sample``."""
    return hasattr(unwrapped(source), "posterior")


def _model_of(given: pm.Model | None) -> pm.Model:
    model = given or pm.Model.get_context(error_if_none=False)
    if model is None:
        raise TypeError(
            "A posterior needs its model: pass `model=`, or call this inside `with model:`."
        )
    if not process_variables(model):
        raise ValueError("The model has no ARMAPointProcess or INARMA with `observed=` data.")
    return model


def fitted_model(source: object, given: pm.Model | None) -> pm.Model:
    """Return the model of an estimate or a posterior."""
    if not (isinstance(unwrapped(source), MCEMResult) or is_posterior(source)):
        raise TypeError(
            "Expected a .dist(), the result of ap.fit or ap.mcem, or a posterior, "
            f"not {type(source).__name__}."
        )
    return _model_of(model_with(source, given))


def whole_posterior(idata: Posterior, model: pm.Model | None) -> tuple[pm.Model, list, dict]:
    """Return a posterior's model, its observed processes, and the labels of chains and draws."""
    if not is_posterior(idata):
        raise TypeError(f"Expected the result of pm.sample, not {type(idata).__name__}.")
    model = _model_of(model_with(idata, model))
    draws: Posterior = unwrapped(idata)
    coords = {name: draws.posterior[name].values for name in ("chain", "draw")}
    return model, process_variables(model), coords


def pick_variable(model: pm.Model | None, var_name: str | None) -> tuple[pm.Model, Tensor]:
    """Return a model and one of its observed processes."""
    model = _model_of(model)
    found = {rv.name: rv for rv in process_variables(model)}
    if var_name is None and len(found) == 1:
        return model, next(iter(found.values()))
    if var_name not in found:
        raise ValueError(
            f"Name one of the model's observed processes, {list(found)}, with `var_name=`."
        )
    return model, found[var_name]


def posterior_points(
    idata: Posterior, names: list[str], count: int | None = None
) -> Iterator[dict]:
    """Yield draws of some variables, chain by chain: all, or ``count`` evenly spread."""
    posterior = idata.posterior
    if missing := [name for name in names if name not in posterior]:
        raise ValueError(f"The posterior lacks {missing}. Is it from this model?")
    total = posterior.sizes["chain"] * posterior.sizes["draw"]
    arrays = {name: posterior[name].transpose("chain", "draw", ...).values for name in names}
    count = total if count is None else min(count, total)
    for index in (2 * np.arange(count) + 1) * total // (2 * count):
        yield {name: values[divmod(index, values.shape[1])] for name, values in arrays.items()}


def central_draw(idata: Posterior, model: pm.Model) -> dict:
    """Return the draw of the free parameters whose ranks are nearest the middle."""
    names = [rv.name for rv in model.free_RVs if rv not in latent_variables(model)]
    points = list(posterior_points(idata, names, 500))
    table = np.array([np.concatenate([np.ravel(point[k]) for k in names]) for point in points])
    ranks = table.argsort(axis=0).argsort(axis=0) - len(points) / 2
    return points[int(np.argmin((ranks**2).sum(axis=1)))]


def held_data(source: object, model: pm.Model) -> HeldData:
    """Return the values that a model's ``pm.Data`` had for a fit."""
    source = unwrapped(source)
    return source._problem.held if isinstance(source, MCEMResult) else HeldData.of(source, model)


def _with_fixed_immigrants(
    model: pm.Model, rv: Tensor, draws: list[Sequences], held: HeldData
) -> list[Sequences]:
    """Make known the immigrants that ``pm.do`` or ``pm.observe`` has fixed."""
    flags = rv.owner.op.latent(rv.owner.inputs).get("immigrants")
    if flags is None or flags in model.free_RVs:
        return draws
    known = evaluated(held([record.immigrants for record in in_values(model, rv)[0].records]))
    pairs = zip(draws[0].records, known, strict=True)
    records = tuple(record.replace(immigrants=own) for record, own in pairs)
    return [sequences.replace(records=records) for sequences in draws]


def _warn_of_changes(held: HeldData, model: pm.Model, rv: Tensor) -> None:
    """Say if ``pm.set_data`` has changed what the process depends on, perhaps for new data."""
    used = set(ancestors(flatten(sequences_of(rv).processes)[0]))
    if names := [str(shared.name) for shared in held.changed() if shared in used]:
        message = (
            f"pm.set_data has changed {', '.join(names)} since the fit, which keeps the values "
            "that it was made with. For the new ones, build a `.dist()` from its parameters."
        )
        warn([message])


def _alike(first: Process, second: Process) -> bool:
    """Tell whether two numeric processes are the same."""
    (ours, form), (theirs, other) = flatten(first.unsized()), flatten(second.unsized())
    return form == other and all(map(np.array_equal, ours, theirs))


class ParameterDraws:
    """What an analysis works on: ``draws`` holds the sequences at each parameter value.

    ``data`` holds the user's `Events` or `Counts` where they gave those, for dates and row labels.
    ``many`` tells whether the results need one of the ``names``. ``points`` replace a fit's values
    of the parameters.
    """

    def __init__(
        self,
        source: Source,
        data: DataLike | None = None,
        model: pm.Model | None = None,
        var_name: str | None = None,
        posterior_draws: int | None = POSTERIOR_DRAWS,
        points: Iterable[dict] | None = None,
    ) -> None:
        if posterior_draws is not None and posterior_draws < 1:
            raise ValueError(f"`posterior_draws` must be at least 1, not {posterior_draws}.")
        self.fitted = not hasattr(source, "owner")
        self._own: list = []
        named = source.data if data is None and isinstance(source, Fitted) else data
        if self.fitted:
            model, rv = pick_variable(fitted_model(source, model), var_name)
            source = unwrapped(source)
            held = held_data(source, model)
            at, self._own = SequencesAt(model, rv, held), current_data(model, rv, held)
            if data is not None:
                _warn_of_changes(held, model, rv)
            points = points or (
                [source.params]
                if isinstance(source, MCEMResult)
                else posterior_points(source, at.names, posterior_draws)
            )
            self.draws = _with_fixed_immigrants(model, rv, [at(point) for point in points], held)
        else:
            self.draws = [evaluated(sequences_of(source))]
        self.data = list(self._own) if data is None else sequences_in(data)
        self.many = len(self._own) > 1 if data is None else is_several(data)
        self.names = list(range(len(self.data))) if named is None else sequence_names(named)
        self._records: list = []

    def thin(self, count: int) -> None:
        """Keep at most so many of the draws, evenly spread."""
        self.draws = self.draws[:: -(-len(self.draws) // count)]

    def frames(self) -> list[list[Conditioned]]:
        """Return each draw's sequences without data."""
        return [bind_all(sequences) for sequences in self.draws]

    def __iter__(self) -> Iterator[list[Conditioned]]:
        """Yield each draw's sequences, with data and checked parameters."""
        if not self.data:
            raise TypeError(
                "A `.dist()` holds no data. Pass the events or counts as the second argument."
            )
        for frames in self.frames():
            frames = self._matched(frames)
            self._records = self._records or [self._record(f, i) for i, f in enumerate(frames)]
            conditioned = bind_all(zip((f.process for f in frames), self._records, strict=True))
            for one in conditioned:
                one.check()
            yield conditioned

    def _matched(self, frames: list[Conditioned]) -> list[Conditioned]:
        """Return one frame for each sequence of the data."""
        if len(frames) == len(self.data):
            return frames
        framed = len(frames) == 1 or all(isinstance(data, (Events, Counts)) for data in self.data)
        if framed and all(_alike(frames[0].process, other.process) for other in frames[1:]):
            return frames[:1] * len(self.data)
        raise ValueError(
            f"The process describes {len(frames)} sequences, and the data hold {len(self.data)}. "
            "Another number needs shared parameters, and the data as Events or Counts."
        )

    def _record(self, frame: Conditioned, index: int) -> Observations:
        data = self.data[index] = frame.tidy(self.data[index])
        if self._own:
            own = self._own[index if len(self._own) == len(self.data) else 0]
            frame.check_axis(data, own)
            if not same_values(data, own):
                # The fit's known immigrants and marks belong to its own data.
                blank = dict.fromkeys(frame.record.annotating)
                frame = bind(frame.process, frame.record.replace(**blank))
        return frame.record_of(data)

    def by_sequence(self) -> list[tuple[Conditioned, ...]]:
        """Return, for each sequence, its series at every draw."""
        return list(zip(*self, strict=True))

    def in_continuous_time(
        self, sequence: int | None, question: str
    ) -> tuple[list[InContinuousTime], Events]:
        """Return one sequence of events at every draw, and its data; refuse counts."""
        draws, data = self.pick(sequence, question)
        return [one.in_continuous_time(question) for one in draws], data

    def position(self, sequence: int | str | None, question: str) -> int:
        """Return where a sequence stands, given that or its name."""
        count = len(self.data)
        index = self.names.index(sequence) if sequence in self.names else sequence
        if index not in range(count) and (index is not None or count > 1):
            raise ValueError(
                f"{question} takes one of the {count} sequence(s); pick it with "
                f"`sequence=`, from 0 to {count - 1}, or by its key in a dict."
            )
        return int(index or 0)

    def pick(
        self, sequence: int | str | None, question: str
    ) -> tuple[tuple[Conditioned, ...], Any]:
        """Return one sequence at every draw, and its data."""
        sequences = self.by_sequence()
        index = self.position(sequence, question)
        return sequences[index], self.data[index]
