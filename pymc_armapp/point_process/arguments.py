"""From what users pass to the parts of a process."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any, Self, TypeAlias

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from pymc_armapp import kernels
from pymc_armapp.backend.aliases import Tensor, TensorLike
from pymc_armapp.backend.ops import as_tensor
from pymc_armapp.backend.trees import (
    NeedsValues,
    OfParent,
    evaluated,
    follows_parent,
    numeric,
    parent_parameter,
)
from pymc_armapp.baselines import Baseline, ConstantRate, Function
from pymc_armapp.core.broadcasting import for_sequence
from pymc_armapp.kernels import Kernel
from pymc_armapp.point_process.kernel_checks import NUDGES, check_kernel, checked_trial, mean_of
from pymc_armapp.point_process.loops.forward_backward.offspring import (
    GEOMETRIC,
    NEGATIVE_BINOMIAL,
    QUADRATURE,
)
from pymc_armapp.point_process.model.excitation import Drifting, OffspringLaw
from pymc_armapp.point_process.model.immigration import Hidden, Immigration, Observed
from pymc_armapp.point_process.model.marks import Marks
from pymc_armapp.point_process.model.observations import EventObservations
from pymc_armapp.point_process.model.process import PointProcess

#: An immigration rate: a number, a baseline, or a PyTensor function of time.
Rate: TypeAlias = TensorLike | Baseline | Callable[[Tensor], Tensor]
_log_weights = numeric(lambda marks: marks.quadrature(pt.constant(np.float64(100)))[1])


def baseline_of(mu: Rate, windows: Sequence[tuple] = ()) -> Baseline:
    """Return the baseline that ``mu`` stands for, in some windows."""
    if isinstance(mu, Baseline):
        return mu
    if not callable(mu):
        return ConstantRate(mu)
    try:
        return Function(mu)
    except NeedsValues:
        if not windows:
            raise
        # An HSGP centres itself on the first times that it is given, and keeps that centre.
        ends = np.ravel(evaluated(windows))
        mu(pt.constant(np.array([ends.min(), ends.max()])))
        return Function(mu)


def offspring_law(
    names: tuple[str, str],
    ratio: OfParent | None,
    kernel: Kernel | None,
    marks: Tensor | str | None,
) -> OffspringLaw | None:
    """Return the MA or the AR part, or None if it is left out."""
    name, side = names
    if ratio is None and kernel is None and marks is None:
        return None
    if ratio is None or kernel is None:
        raise TypeError(
            f"Give both `{name}` and `{side}_kernel`, or leave out the whole {side.upper()} part."
        )
    if not isinstance(kernel, kernels.Kernel):
        raise TypeError(
            f"`{side}_kernel` must be a kernel, such as kernels.Exponential(scale=1) or "
            f"kernels.from_dist(...), not {type(kernel).__name__}."
        )
    return OffspringLaw(
        name,
        Drifting(as_tensor(1.0), ratio) if isinstance(ratio, Baseline) else parent_parameter(ratio),
        kernel,
        None if marks is None else _marks_of(marks, name, side),
    )


def _marks_of(dist: Tensor | str, name: str, side: str) -> Marks:
    if isinstance(dist, str):
        if dist != "exponential":
            raise ValueError(f'`{side}_marks` is "exponential" or a `.dist()`, not "{dist}".')
        return Marks(kernels.Exponential(1.0), GEOMETRIC)
    density = kernels.from_dist(dist)
    trials = [checked_trial(density, f"{side}_marks", nudge) for nudge in NUDGES]
    for mean in map(mean_of, trials):
        if not abs(mean - 1) < 1e-4:
            raise ValueError(
                f"`{side}_marks` must have mean 1 whatever its parameters, and can have mean "
                f"{mean:.4g}. Otherwise its scale cannot be told apart from {name}. Use, for "
                "example, pm.Exponential.dist(1), pm.Gamma.dist(k, k) or "
                "pm.LogNormal.dist(-s**2 / 2, s)."
            )
    op = dist.owner.op
    if isinstance(op, pm.Exponential):
        return Marks(kernels.Exponential(1.0), GEOMETRIC)
    if isinstance(op, pm.Gamma):
        shape = pt.cast(op.dist_params(dist.owner)[0], "float64")
        return Marks(kernels.Gamma(1 / shape, shape), NEGATIVE_BINOMIAL)
    smooth = all(not np.isnan(_log_weights(Marks(trial, QUADRATURE))).any() for trial in trials)
    return Marks(density, QUADRATURE if smooth else None)


def check_history(process: PointProcess, record: EventObservations) -> None:
    """Refuse a history that the process cannot condition on."""
    if record.past is not None and (reason := process.why_inexact(record)):
        raise ValueError(
            "Conditioning on history needs its exact likelihood, and there is none because "
            f"{reason}. Fit the whole record instead; ap.log_likelihood can still score its later "
            "part."
        )


@dataclass(frozen=True)
class Given:
    """Some of a distribution's arguments, as fields."""

    @classmethod
    def among(cls, arguments: Mapping[str, Any]) -> Self:
        """Pick them out of all the arguments."""
        return cls(**{own.name: arguments[own.name] for own in fields(cls)})


@dataclass(frozen=True)
class Parameters(Given):
    """The arguments of `ARMAPointProcess` that describe the process, as the user gave them."""

    mu: Rate | Sequence[Rate]
    gamma: OfParent | None
    ma_kernel: Kernel | None
    eta: OfParent | None
    ar_kernel: Kernel | None
    ma_marks: Tensor | str | None
    ar_marks: Tensor | str | None
    hidden_immigrants: bool
    immigrants_excite: bool
    background: TensorLike | None
    activity: Baseline | None
    earlier: tuple[TensorLike, TensorLike] | None

    def _circumstances(self, ar: OffspringLaw | None) -> dict[str, object]:
        """Return the activity and the earlier cause, if there are any."""
        found: dict[str, object] = {}
        if self.activity is not None:
            if not (isinstance(self.activity, Baseline) and self.activity.stepwise):
                raise TypeError(
                    "`activity` is a step function: ap.baselines.PeriodicSteps, PiecewiseConstant, "
                    "or a Product of those."
                )
            found["activity"] = self.activity
        if self.earlier is not None:
            if (
                ar is None
                or ar.varies
                or not isinstance(self.earlier, tuple)
                or len(self.earlier) != 2
            ):
                raise ValueError(
                    "`earlier` is a pair (time, size), and needs an AR kernel that is the same for "
                    "every parent."
                )
            found["earlier"] = tuple(map(as_tensor, self.earlier))
        if found and self.hidden_immigrants:
            raise ValueError("`activity` and `earlier` do not go with hidden immigrants.")
        return found

    def _laws(self) -> tuple[OffspringLaw | None, OffspringLaw | None]:
        ma = offspring_law(("gamma", "ma"), self.gamma, self.ma_kernel, self.ma_marks)
        return ma, offspring_law(("eta", "ar"), self.eta, self.ar_kernel, self.ar_marks)

    def _immigration(
        self, ma: OffspringLaw | None, ar: OffspringLaw | None, record: EventObservations, room: int
    ) -> Immigration:
        excite, background = bool(self.immigrants_excite), self.background
        if not self.hidden_immigrants:
            if excite or background is not None:
                raise ValueError(
                    "`immigrants_excite` and `background` need `hidden_immigrants=True`."
                )
            return Observed()
        if ma is None:
            raise ValueError(
                "Hidden immigrants show only through MA offspring: give `gamma` and `ma_kernel`."
            )
        if excite and ar is None:
            raise ValueError("`immigrants_excite` needs an AR part: give `eta` and `ar_kernel`.")
        if follows_parent((ma, ar if excite else None), 1):
            raise ValueError(
                "Hidden immigrants have no observed mark for their offspring to depend on."
            )
        if record.immigrants is not None:
            raise ValueError("`immigrants` flags events, and hidden immigrants are not events.")
        return Hidden(excite, 0.0 if background is None else background, room)

    def processes(
        self, records: Sequence[EventObservations], room: Sequence[int]
    ) -> tuple[PointProcess, ...]:
        """Return the process of each record, with ``room`` for its hidden immigrants."""
        count, windows = len(records), [(r.start, r.end) for r in records if r.end is not None]
        rates = self.mu if isinstance(self.mu, (list, tuple)) else [self.mu] * count
        if len(rates) != count:
            raise ValueError(
                f"`mu` has {len(rates)} entries for {count} sequence(s). For a trend, use "
                "ap.baselines."
            )
        (ma, ar), processes = self._laws(), []
        for index, record in enumerate(records):
            immigration = self._immigration(ma, ar, record, room[index])
            process = PointProcess(baseline_of(rates[index], windows), ma, ar, immigration)
            process = process.replace(**self._circumstances(ar))
            check_history(process, record)
            processes.append(for_sequence(process, index, count))
        # The sequences share their kernels' formulas, so the first stands for them all.
        for side, law in processes[0].laws.items():
            check_kernel(law.kernel, f"{side}_kernel")
        return tuple(processes)
