"""The candidate models of counts: orders, dispersion, feedback, season, trend and coupling."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from pymc_armapp.data import Counts
from pymc_armapp.data.limits import MAX_COUPLED
from pymc_armapp.inarma.loops import exact_cost
from pymc_armapp.inarma.ready_made import PLACES
from pymc_armapp.workflow.count_periods import likely_periods
from pymc_armapp.workflow.options import Options, with_defaults
from pymc_armapp.workflow.trials import Candidate, Trial

_MAX_ORDER, _MAX_HARMONICS = 2, 4
#: A second MA lag is tried only where one pass of its likelihood takes under this many seconds.
_QUICK = 0.02
#: The sizes of a trend, and the fewest steps to each of its terms.
_TRENDS, _STEPS_A_TERM = (1, 3, 6, 12), 12
#: The most series with free coupling or all their own parameters, and with their own mu.
_FEW, _SOME = 4, 30
#: Overdispersed innovations are dear to sum out above this count.
_SMALL = 200
#: Bursts cannot stand in for a dispersion that adds this many times a Poisson count's variance.
_WILD = 30
#: What an option that is absent stands for.
_DEFAULTS: Options = {"harmonics": 1, "seasonal": "mu", "trending": "mu"}
#: The prior odds of an order or a place against the plainest, so that variants share one weight.
_ODDS: dict[str, dict[object, float]] = {
    "p": {2: 1 / 3},
    "two_speeds": {True: 1 / 2},
    "q": {1: 3 / 4, 2: 1 / 4},
    "seasonal": {"transmission": 1 / 2, "both": 1 / 4},
    "trending": {"transmission": 1 / 2},
}
#: Some options of a candidate, with their new values.
Change = Mapping[str, object]


def _whole(options: Options, name: str) -> int:
    return int(str(options.get(name, 0)))


def _cycles(options: Options) -> dict[float, int]:
    """Return the harmonics of each period."""
    periods = np.atleast_1d(np.array(options.get("period", []))).tolist()
    harmonics = np.resize(np.array(options.get("harmonics", 1)), len(periods)).tolist()
    return dict(zip(periods, harmonics, strict=True))


def _with_cycles(cycles: dict[float, int]) -> Options:
    periods = sorted(period for period, harmonics in cycles.items() if harmonics)
    if len(periods) > 1:
        return {"period": periods, "harmonics": [cycles[period] for period in periods]}
    return {"period": periods[0], "harmonics": cycles[periods[0]]} if periods else {"period": None}


def _name(options: Options) -> str:
    def place(name: str) -> str:
        return f" in {options[name]}" if name in options else ""

    words = [f"INARMA({options['p']},{options['q']})"]
    words += [name for name in ("overdispersed", "dispersion", "feedback") if name in options]
    words += ["two speeds"] * ("two_speeds" in options)
    words += [f"period {p:.4g} cycle({k}){place('seasonal')}" for p, k in _cycles(options).items()]
    words += [f"trend({options['trend']}){place('trending')}"] if "trend" in options else []
    words += ["coupling"] * ("coupling" in options)
    if own := options.get("own"):
        words.append(f"own {own if isinstance(own, str) else 'parameters'}")
    return " + ".join(words)


class CountSpace:
    """The candidates for some counts, in which the ``fixed`` options hold. All of them may grow."""

    #: A model of counts without bursts is quick to fit, and has many features to try.
    limits, calm_starts = (150, 110), 0

    def __init__(self, data: list[Counts], fixed: Options) -> None:
        self.data, self.fixed = data, fixed
        self.periods = {} if "period" in fixed else likely_periods(data)
        most = min(_MAX_ORDER, max(min(map(len, data)) // 10, 1))
        filled = [np.nan_to_num(counts.values) for counts in data]
        quick = sum(exact_cost(values, most).seconds for values in filled) < _QUICK
        self.most = {"p": most, "q": most if quick else 1}
        orders = [int(str(fixed.get(name, own))) for name, own in self.most.items()]
        orders.append(2 * bool(fixed.get("two_speeds", most > 1) and fixed.get("p", 1) == 1))
        self.first = 0 if fixed.get("presample") == "empty" else max(*orders, len(data) > 1)
        self.trends = [size for size in _TRENDS if size * _STEPS_A_TERM <= max(map(len, data))]
        complete = not any(np.isnan(counts.values).any() for counts in data)
        self.tries_alpha = complete and max(map(max, filled)) <= _SMALL
        aligned = all(counts.index.equals(data[0].index) for counts in data)
        self.couples = aligned and 1 < len(data) <= MAX_COUPLED

    def _candidate(self, options: Options, **changes: object) -> list[Candidate]:
        """Return the candidate of some options, in a list that is empty if it is not allowed."""
        options = {"stationary": False} | options | changes | self.fixed
        if any(options[name] != value for name, value in changes.items()):
            return []
        options = with_defaults(self.data, options)
        p, lags = _whole(options, "p"), _whole(options, "p") + _whole(options, "q")
        unused = {"feedback"} if not p else set()
        unused |= set() if p == 1 and "feedback" in options else {"two_speeds"}
        unused |= set() if "period" in options else {"harmonics", "seasonal"}
        unused |= set() if options.get("trend") else {"trend", "trending"}
        unused |= set() if lags else {"seasonal", "trending"}
        unused |= {name for name, value in _DEFAULTS.items() if options.get(name) == value}
        held = {
            k
            for k in unused & options.keys() & self.fixed.keys()
            if options[k] != _DEFAULTS.get(k, 0)
        }
        if options.keys() >= {"dispersion", "overdispersed"} or held & {"feedback", "two_speeds"}:
            return []
        options = {name: value for name, value in options.items() if name not in unused}
        cost = sum(self.periods.get(period, 0.0) for period in _cycles(options))
        cost += np.log(len(self.trends)) if "trend" in options and "trend" not in self.fixed else 0
        free = _ODDS.keys() & options.keys() - self.fixed.keys()
        cost -= sum(np.log(_ODDS[name].get(options[name], 1)) for name in sorted(free))
        return [Candidate(_name(options), options, -float(cost))]

    def opening(self) -> list[Candidate]:
        plain = [self._candidate({"p": p, "q": 0}) for p in (0, 1)]
        dispersed = [self._candidate({"p": p, "q": 0}, dispersion=True) for p in (0, 1)]
        return [found for own in (*plain, *dispersed) for found in own]

    def landmarks(self) -> list[Candidate]:
        return []

    def twins(self, candidate: Candidate) -> list[Candidate]:
        return self._candidate(candidate.options, q=0 if candidate.bursts else 1)

    def simpler(self, trial: Trial) -> list[Candidate]:
        options = trial.candidate.options
        fewer = self._candidate(options, p=max(_whole(options, "p") - 1, 0))
        if self._is_wild(trial):
            return fewer
        return fewer + self._candidate(options, dispersion=False, overdispersed=False)

    def evenly_sized(self, trial: Trial) -> list[Candidate]:
        return []

    def refined(self, trial: Trial) -> list[Candidate]:
        return []

    def _of_memory(self, options: Options) -> Iterator[Change]:
        yield {"dispersion": "dispersion" not in options, "overdispersed": False}
        if self.tries_alpha:
            yield {"overdispersed": "overdispersed" not in options, "dispersion": False}
        yield {"feedback": "feedback" not in options, "p": 1}
        yield {"feedback": "feedback" not in options}
        if self.most["p"] > 1:  # it is conditioned on two counts
            yield {"two_speeds": "two_speeds" not in options, "feedback": True, "p": 1}
        for name, least in (("p", 0), ("q", 1)):
            now = _whole(options, name)
            if now >= least:
                yield from ({name: k} for k in (now - 1, now + 1) if least <= k <= self.most[name])

    def _of_season(self, options: Options, adding: bool) -> Iterator[Change]:
        cycles = _cycles(options)
        for period, now in (dict.fromkeys(self.periods, 0) | cycles).items():
            sizes = {0, now - 1, *([now + 1, now + 2 * (period == 7)] if adding else [])} - {now}
            for size in sorted(k for k in sizes if 0 <= k <= min(_MAX_HARMONICS, period / 2)):
                change = _with_cycles(cycles | {period: size})
                places = PLACES[:2] if not cycles and "seasonal" not in self.fixed else [None]
                yield from (change | ({"seasonal": own} if own else {}) for own in places)
        if cycles and adding:
            yield from ({"seasonal": place} for place in PLACES)

    def _of_trend(self, options: Options, adding: bool) -> Iterator[Change]:
        if now := _whole(options, "trend"):
            smaller = [size for size in self.trends if size < now][-1:]
            larger = [size for size in self.trends if size > now][:adding]
            yield from ({"trend": size} for size in (0, *smaller, *larger))
            # Two trends could trade places freely, and the shares with them.
            yield from ({"trending": place} for place in PLACES[: 2 * adding])
        elif adding:
            for size in dict.fromkeys(self.trends[:1] + self.trends[:3][-1:]):
                yield from ({"trend": size}, {"trend": size, "trending": "transmission"})

    def _of_series(self, options: Options) -> Iterator[Change]:
        count = len(self.data)
        if self.couples:
            yield {"coupling": "coupling" not in options and (count <= _FEW or "equal")}
        if 1 < count <= _SOME:
            yield from ({"own": own} for own in [False, "mu", *[True] * (count <= _FEW)])

    def neighbours(self, trial: Trial, trials: Sequence[Trial]) -> list[Candidate]:
        options = trial.candidate.options
        # Seasons and trends have had their turn before bursts, which can only make them needless.
        adding = not trial.candidate.bursts
        changes = [*self._of_memory(options), *self._of_series(options)]
        changes += [*self._of_season(options, adding), *self._of_trend(options, adding)]
        changes = [change for change in changes if not self._has_lost(change, trial, trials)]
        found = (own for change in changes for own in self._candidate(options, **change))
        return [own for own in found if "dispersion" in own.options or not self._is_wild(trial)]

    def _has_lost(self, change: Change, leader: Trial, trials: Sequence[Trial]) -> bool:
        """Tell whether a change cost an earlier model more than the leader has since gained.

        Bursts can take the place of any memory, so beside them only a new feature is ruled out.
        """
        if leader.candidate.bursts and ("q" in change or not any(change.values())):
            return False
        scores = {trial.candidate.key: trial.score for trial in trials}
        return any(
            max(leader.score - old.score, 0) < old.score - scores.get(new.key, np.inf)
            for old in trials
            if not old.candidate.bursts
            for new in self._candidate(old.candidate.options, **change)
        )

    def _is_wild(self, trial: Trial) -> bool:
        """Tell whether the counts vary so much that no model without dispersion is worth a fit."""
        sizes = [(own.record.values, vars(own)["process"].count_size) for own in trial.conditioned]
        return any(np.nanmean(values) > _WILD * size for values, size in sizes)
