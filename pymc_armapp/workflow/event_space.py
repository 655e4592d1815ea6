"""The candidate models of events: parts, AR kernel, marks, trend and cycles."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from pymc_armapp.data import Events
from pymc_armapp.point_process.model.links import COMMON, OWN
from pymc_armapp.point_process.rate_shape import RateShape
from pymc_armapp.point_process.ready_made import KINDS, has_types
from pymc_armapp.workflow.calendar import Calendar
from pymc_armapp.workflow.options import RATE, Options, shape_of, with_defaults, with_shape
from pymc_armapp.workflow.screening import Screen
from pymc_armapp.workflow.trials import Candidate, Trial

_KERNELS = ("exponential", "lomax", "mixture")
_KIND_OF = {parts: kind for kind, parts in KINDS.items()}
_OF_MA = ("bursts", "ma_kernel", "ma_marks", "hidden_immigrants", "immigrants_excite", "background")
_OF_AR = ("ar_kernel", "ar_marks", "mark_effect", "immigrants_excite", "cascade")
_TREND, _CYCLE = RATE[:2], RATE[2:]
#: Larger bursts than this are never of one size, and would be slow to sum as such.
_LARGEST_EVEN = 50


def shape_words(shape: RateShape, calendar: Calendar) -> list[str]:
    """Name each feature of a rate's shape."""
    words = [f"trend({shape.trend})"] if shape.trend else []
    words += [f"steps({len(shape.steps)})"] if shape.steps else []
    for cycle in shape.cycles:
        size = f"steps({len(cycle.edges)})" if cycle.edges else f"cycle({cycle.harmonics})"
        words.append(f"{calendar.name(cycle.period)}{' on-off' * bool(cycle.levels)} {size}")
    return words


class EventSpace:
    """The candidates for some events, in which the ``fixed`` options hold.

    An option of the AR part keeps that part in. One of the MA part says what bursts would be like.
    """

    first, limits, calm_starts = 0, (60, 32), 2

    def __init__(self, data: list[Events], fixed: Options) -> None:
        self.data, self.fixed, self.calendar = data, fixed, Calendar(data)
        on = {name for name, value in fixed.items() if value and value != "none"}
        if "kind" in fixed or "cascade" in on:
            self.kinds = [str(fixed.get("kind", "hawkes"))]
        else:
            self.kinds = [kind for kind in KINDS if KINDS[kind][1] or on.isdisjoint(_OF_AR)]
        #: The forms of bursts that are tried, which share the prior odds of bursts.
        self.forms = [COMMON, OWN] if has_types(data) and "bursts" not in fixed else []
        records = [*data, *(events.history for events in data if events.history)]
        self.marked = all(own.marks is not None and np.isfinite(own.marks).all() for own in records)
        self.marked = self.marked and np.ptp(np.concatenate([own.marks for own in data])) > 0

    def _candidate(self, options: Options, **changes: object) -> list[Candidate]:
        """Return the candidate of some options, in a list that is empty if it is not allowed."""
        options = options | changes | self.fixed
        if any(options[name] != value for name, value in changes.items()):
            return []
        has_ma, has_ar = KINDS[kind := str(options["kind"])]
        absent = _OF_MA * (not has_ma) + _OF_AR * (not has_ar)
        if "kind" in self.fixed:
            absent = tuple(set(absent) - self.fixed.keys())  # so that a conflict is an error
        options = with_defaults(self.data, {k: v for k, v in options.items() if k not in absent})
        if options.get("ar_kernel") == "exponential":
            del options["ar_kernel"]
        shape = shape_of(options, self.data[0])
        if kind not in self.kinds or (options.get("cascade") and (has_ma or shape != RateShape())):
            return []
        words = ["marked " * ("ma_marks" in options) + kind]
        words += [f"{options['bursts']} bursts"] if "bursts" in options else []
        words += [str(options["ar_kernel"])] if "ar_kernel" in options else []
        words += ["marks"] * ("mark_effect" in options) + ["no immigrants"] * ("cascade" in options)
        name = " + ".join(words + shape_words(shape, self.calendar))
        cost = self.calendar.searched(shape) + has_ma * np.log(len(self.forms) or 1)
        return [Candidate(name, with_shape(options, shape), -cost)]

    def _with_parts(self, options: Options, ma: bool, ar: bool) -> list[Candidate]:
        if ma and self.forms and "bursts" not in options:
            each = ({**options, "bursts": form} for form in self.forms)
            return [found for own in each for found in self._with_parts(own, ma, ar)]
        return self._candidate(options, kind=_KIND_OF[ma, ar])

    def opening(self) -> list[Candidate]:
        calm = [kind for kind in self.kinds if not KINDS[kind][0]]
        return [found for kind in calm or self.kinds for found in self._candidate({"kind": kind})]

    def landmarks(self) -> list[Candidate]:
        # Either half of ETAS can lose to a trend, where the whole would not.
        etas = {"ar_kernel": "lomax", "mark_effect": True}
        return self._candidate({"kind": "hawkes"}, **etas) if self.marked else []

    def twins(self, candidate: Candidate) -> list[Candidate]:
        has_ma, has_ar = KINDS[str(candidate.options["kind"])]
        return self._with_parts(candidate.options | {"cascade": False}, not has_ma, has_ar)

    def simpler(self, trial: Trial) -> list[Candidate]:
        options = {k: v for k, v in trial.candidate.options.items() if k not in _TREND}
        plain = {k: v for k, v in options.items() if k != "ar_kernel"}
        return self._candidate(options) + self._candidate(plain)

    def _other_parts(self, options: Options) -> Iterator[Candidate]:
        has_ma, has_ar = KINDS[str(options["kind"])]
        yield from self._with_parts(options, has_ma, not has_ar)
        for form in self.forms * has_ma:
            yield from self._candidate(options, bursts=form)
        if has_ar:
            for kernel in _KERNELS:
                yield from self._candidate(options, ar_kernel=kernel)
            if all(events.history for events in self.data) and not has_ma:
                yield from self._candidate(options, cascade=not options.get("cascade"))
        if self.marked:
            # Large events can have offspring where events on the whole seem to have none.
            marked = options | {"kind": _KIND_OF[has_ma, True]}
            yield from self._candidate(marked, mark_effect=not options.get("mark_effect"))

    def _other_shapes(self, trial: Trial, trials: Sequence[Trial]) -> Iterator[RateShape]:
        options = trial.candidate.options
        shape = shape_of(options, self.data[0])
        trends, cycles = (self.fixed.keys().isdisjoint(names) for names in (_TREND, _CYCLE))
        yield from shape.each_without_one()
        if not (trends or cycles) or options.get("cascade") or options.get("hidden_immigrants"):
            return
        yield from Screen(trial, shape, self.calendar).proposals(trends=trends, cycles=cycles)
        # A slow kernel can hide from the screen what was plain beside a fast one.
        others = [shape_of(other.candidate.options, self.data[0]) for other in trials]
        bare = max((t.score for t in trials if t.candidate.name == "hawkes"), default=np.inf)
        others = [own for own, other in zip(others, trials, strict=True) if other.score > bare]
        if not (shape.trend or shape.steps):
            for own in [own for own in others if own.trend or own.steps][:1]:
                yield replace(shape, trend=own.trend, steps=own.steps)
        if not shape.cycles:
            for own in [own for own in others if own.cycles][:1]:
                yield replace(shape, cycles=own.cycles)

    def evenly_sized(self, trial: Trial) -> list[Candidate]:
        immigrants, offspring, _ = trial.shares
        if offspring > _LARGEST_EVEN * immigrants:
            return []
        return self._candidate(trial.candidate.options, ma_marks="none")

    def refined(self, trial: Trial) -> list[Candidate]:
        shape = shape_of(trial.candidate.options, self.data[0])
        if not (shape.steps or any(cycle.edges for cycle in shape.cycles)):
            return []
        return [own for own in self.neighbours(trial, []) if own.name == trial.candidate.name]

    def neighbours(self, trial: Trial, trials: Sequence[Trial]) -> list[Candidate]:
        # Bursts without marks stay so, where the default would give them some.
        options = ({"ma_marks": "none"} if trial.candidate.bursts else {}) | trial.candidate.options
        shapes = (with_shape(options, shape) for shape in self._other_shapes(trial, trials))
        reshaped = [found for own in shapes for found in self._candidate(own)]
        return [*self._other_parts(options), *reshaped]
