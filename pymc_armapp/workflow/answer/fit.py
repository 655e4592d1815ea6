"""What `fit` returns."""

import signal
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial
from pathlib import Path
from typing import Self

import numpy as np
import pandas as pd
import pymc as pm

from pymc_armapp.analysis.branching import branching
from pymc_armapp.analysis.compare import compare
from pymc_armapp.analysis.network import network
from pymc_armapp.analysis.parameter_draws import Fitted, ParameterDraws, central_draw
from pymc_armapp.analysis.residuals import Residuals, residuals
from pymc_armapp.analysis.shares import affordable_draws, shares
from pymc_armapp.backend.compat import Posterior
from pymc_armapp.backend.interpret import building
from pymc_armapp.backend.parallel import limited_to
from pymc_armapp.backend.portable import Portable
from pymc_armapp.core.components import Candidate, Options
from pymc_armapp.core.doubts import Note, coded, reworded, warn
from pymc_armapp.core.family import Data, Family, family_of
from pymc_armapp.data.arguments import sequence_names, sequences_in
from pymc_armapp.data.quiet import silenced
from pymc_armapp.inference.em.driver import restored
from pymc_armapp.inference.em.result import MCEMResult
from pymc_armapp.workflow.answer import weighing
from pymc_armapp.workflow.answer.episodes import dated
from pymc_armapp.workflow.answer.estimate import Estimate, reopened
from pymc_armapp.workflow.answer.extras import Extras
from pymc_armapp.workflow.answer.tally import ORIGINS, Tally
from pymc_armapp.workflow.report import contagion, details, figures, growth, layout, wording
from pymc_armapp.workflow.storage import saved
from pymc_armapp.workflow.storage.folder import Results, on_interrupt

ASSUMED = Note(
    "The shares assume this model. Bursts can stand in for a heavy tail, a trend, a cycle or large "
    "marks that it lacks; `search=True` weighs those.",
    "assumed",
)


class Fit(Fitted, Portable):
    """An answer, with the model behind it. Every analysis and plot takes it as its ``source``.

    Those use the best model alone, but for `branching` and `episodes`.
    One that needs a single value of the parameters, such as `simulate` or `spectrum`, takes a
    posterior's most central draw.

    Attributes
    ----------
    shares : pandas.DataFrame
        The rows ``immigrant``, ``ma`` and ``ar``, with their ``estimate`` and a 90% interval from
        ``lower`` to ``upper``. Coupled series add the row ``coupling``.
        After a search they are averaged over the candidates.
    origins : pandas.DataFrame
        The same, split finer. ``background``, ``pulse`` and ``driven`` add up to ``immigrant``;
        ``burst`` is ``ma``; ``triggered`` and ``earlier`` add up to ``ar``.
    sensitivity : pandas.DataFrame
        A row for each reading of the record: what it assumes, its share from outside, its
        ``weight``, whether the record ``allowed`` it, and how well it fits.
    burst_probability : float
        The total weight of the candidates that have an MA part; NaN without a search. It is 0 or 1
        if a given ``kind`` settles the matter.
    options : dict
        The keywords of `point_process_model` or `inarma_model` that build the best model.
    model : pm.Model
    source : posterior or MCEMResult
    data : Events, Counts, or a list or dict of either
    notes : list of str
        Every doubt, in plain words. Each has a ``code``, such as "undecided" or "misfit".
    """

    burst_probability: float = np.nan
    options: Options
    model: pm.Model
    source: Posterior | MCEMResult
    data: Data
    notes: list[str]
    _estimate: Estimate
    _extras: Extras
    _tables: weighing.Tables
    _seed: int
    #: Whether the parts that the model lacks are listed among its parameters.
    _complete: bool
    #: The name of its own model among the candidates, and what scores some on held-out data.
    _name: str = ""
    _held_out: Callable[[int, bool], pd.Series] | None = None
    _title: str = "ARMA fit"
    _cores: int = 1
    _progressbar: bool = False

    @classmethod
    def _of(cls, data: Data, options: Options, found: Estimate, seed: int, complete: bool) -> Self:
        fit = cls()
        fit.data, fit.options, fit.model, fit.source = data, options, found.model, found.source
        fit.notes, fit._tables = [*coded("estimate", found.notes)], weighing.Tables()
        fit._estimate, fit._extras = found, Extras(fit.notes, found.interrupted)
        fit._seed, fit._complete = seed, complete
        return fit

    @property
    def shares(self) -> pd.DataFrame:
        """The shares from outside, in bursts and from self-excitation."""
        return self._tables.shares

    @shares.setter
    def shares(self, table: pd.DataFrame) -> None:
        self._tables.shares = table

    @property
    def origins(self) -> pd.DataFrame:
        """The shares, split finer."""
        if self._tables.origins is not None:
            return self._tables.origins
        # Earlier releases had one origin to each share.
        first = {share: origin for origin, share in reversed(ORIGINS.items())}
        rows = [origin for origin, share in ORIGINS.items() if share in self.shares.index]
        return self.shares.rename(first).reindex(rows, fill_value=0.0)

    @property
    def sensitivity(self) -> pd.DataFrame:
        """The share from outside under each reading."""
        if self._tables.sensitivity is not None:
            return self._tables.sensitivity
        index = pd.Index([weighing.reading_of(self._candidate)], name="reading")
        return self.shares.iloc[:1].set_axis(index).assign(weight=1.0, allowed=True)

    @property
    def _table(self) -> pd.DataFrame | None:
        return self._tables.comparison

    @property
    def _leaders(self) -> pd.DataFrame | None:
        return self._tables.leaders

    @property
    def _by_value(self) -> pd.DataFrame | None:
        return self._tables.by_value

    @cached_property
    def _family(self) -> Family:
        return family_of(self.data)

    @cached_property
    def _candidate(self) -> Candidate:
        return self._family.read(self.options)

    def _own_tables(self, rng: np.random.Generator) -> weighing.Tables:
        """Return the answer of its own model alone."""
        centre, points = next(iter(ParameterDraws(self._point))), None
        count = affordable_draws(sum(one.size for one in centre))
        if isinstance(self.source, MCEMResult):
            points = self.source._nearby(count, rng)
        draws = list(ParameterDraws(self, None, None, None, count, points))
        tally = Tally.of(draws, count, rng, None if points is None else centre)
        return weighing.of_one_model(tally, bool(centre[0].linked), self._candidate, self._family)

    def _assume(self, rng: np.random.Generator) -> None:
        found = self._extras.attempt("the shares", partial(self._own_tables, rng))
        self._tables = found or self._tables
        self.notes += [ASSUMED] * (ASSUMED not in self.notes)

    @cached_property
    def _point(self) -> MCEMResult:
        if isinstance(self.source, MCEMResult):
            return self.source
        return restored(self.model, central_draw(self.source, self.model))

    @property
    def _shared(self) -> dict:
        """The keywords of every analysis. A long record pins the parameters down in few draws."""
        draws = min(max(50_000 // sum(map(len, sequences_in(self.data))), 4), 40)
        return {"posterior_draws": draws, "random_seed": self._seed}

    @cached_property
    def _checks(self) -> Residuals | None:
        return self._extras.attempt("the residual tests", lambda: residuals(self, **self._shared))

    @cached_property
    def _growth(self) -> pd.DataFrame | None:
        if not (cycle := self._family.growth_cycle(self._candidate)):
            return None
        return self._extras.attempt(
            "the reproduction number", lambda: growth.table_of(self, cycle, self._seed)
        )

    @cached_property
    def _network(self) -> pd.DataFrame | None:
        if "type" not in self.model.coords or "eta" not in self.model.named_vars:
            return None
        return self._extras.attempt("the links", lambda: network(self))

    @property
    def comparison(self) -> pd.DataFrame:
        """One row a candidate, best first: the columns of `compare`, ``weight`` and the shares.

        Then come ``bursts``, ``log_evidence``, ``ridge`` where the climb to the maximum was
        stopped early, and a ``description``. The best candidates with and without bursts get their
        ``held_out`` score when this is first read.
        """
        if self._table is None:
            table = compare({"as specified": self}, held_out=None, random_seed=self._seed)
            return table.assign(held_out=np.nan, weight=1.0, **self.shares["estimate"])
        if self._held_out is not None:
            work, self._held_out = partial(self._held_out, self._cores, self._progressbar), None
            if (scores := self._extras.attempt("the held-out scores", work)) is not None:
                self._table["held_out"] = scores
        return self._table

    @property
    def _absent(self) -> dict[str, np.ndarray]:
        return self._family.absent(self._candidate) if self._complete else {}

    def summary(self) -> pd.DataFrame:
        """Return the best model's parameters.

        Unless the model was given, a part that it lacks has a ratio of 0 and an empty scale.
        """
        return self._estimate.summary_with(self._absent)

    def _sections(self) -> list[layout.Section]:
        checks, grown, links = self._checks, self._growth, self._network
        tables, table, model, name = self._tables, self._table, self._candidate, self._name
        notes = coded("other", dict.fromkeys(self.notes))
        spells = None if tables.episodes is None else episodes(self)
        searched = table is not None and table["weight"].notna().any()
        parts = [layout.Section("", [wording.describe(self._family)])]
        parts.append(wording.answer(tables, spells, name, self.burst_probability, model, notes))
        if not wording.is_withheld(notes):
            parts += [wording.readings(self.sensitivity)] if len(self.sensitivity) > 1 else []
            parts += [] if grown is None else [growth.section(grown, self.options)]
            parts += [] if links is None else [contagion.section(self, model, links, tables)]
            if table is not None and searched:
                parts.append(wording.found(model, table.loc[name, "log_evidence"], tables.features))
                parts.append(details.candidates(table, name))
        parts.append(details.estimates(self._estimate, self._family, model))
        parts += [details.modes(self._estimate.modes)] if len(self._estimate.modes) > 1 else []
        parts += [] if table is None or searched else [details.comparison(table, name)]
        parts += [] if checks is None else [details.residuals(checks)]
        rest: list[str] = [note for note in notes if note not in parts[1].lines]
        return parts + ([layout.Section(layout.NOTES, rest)] if rest else [])

    def __repr__(self) -> str:
        return layout.text(self._title, self._sections())

    def _repr_html_(self) -> str:
        return layout.fragment(self._title, self._sections())

    def _examine(self) -> tuple[dict[str, pd.DataFrame | None], list[figures.Picture]]:
        """Return the further tables and the pictures, as far as they can be had."""
        attempt, family, rival = self._extras.attempt, self._family, self._tables.links
        origins = attempt("the declustering", lambda: branching(self, **self._shared))
        tables = {"branching": origins, "reproduction": self._growth}
        if origins is not None and len(family.records) == 1:
            tables["branching"] = family.in_file_order(origins, family.records[0])
        elif origins is not None:
            named = zip(sequence_names(self.data), family.records, strict=True)
            each = {
                name: family.in_file_order(origins.loc[name], own)
                for name, own in named
                if len(own)
            }
            tables["branching"] = pd.concat(each, names=["sequence"])
        tables["network"] = None if self._network is None else self._network.set_index("parent")
        if "type" in self.model.coords:
            by_parent = partial(shares, self, by="parent", random_seed=self._seed)
            tables["type-shares"] = attempt("the shares of each type", by_parent)
        tables["episodes"] = attempt("the episodes", lambda: episodes(self))
        plain = rival.reset_index() if rival is not None and self._candidate.bursts else None
        found = figures.Found(
            origins, self._checks, self._growth, self._network, plain, self.sensitivity
        )
        plans = figures.plans(
            self, self._estimate, family.pictures(self._candidate), found, self._shared
        )
        drawn = (attempt(f"{plan.name}.png", partial(figures.render, plan)) for plan in plans)
        return tables, [picture for picture in drawn if picture is not None]

    def _write(self, results: Results, reword: Callable[[str], str] = str) -> list[str]:
        """Fill a folder, and return a note on each file of the user's that had to be renamed."""
        with building(), limited_to(self._cores), silenced("No installed font") as fonts:
            tables, pictures = self._examine()
            tables["comparison"] = None if self._table is None else self.comparison
        self.notes[:] = reworded([*self.notes, *coded("fonts", fonts)], reword)
        tables |= {"summary": self.summary(), "shares": self.shares, "origins": self.origins}
        own = {"summary": self._estimate.summary, "modes": self._estimate.modes}
        about = self._title, self._name, self._estimate.method, self.burst_probability
        stored = self.source, self.data, self.options, self._seed, self.notes, self._absent
        with on_interrupt(signal.SIG_IGN):
            saved.save_fit(results.draft, *stored, saved.Answer(*about, vars(self._tables) | own))
            page = layout.html(self._title, self._sections(), pictures)
            images = {picture.name: picture.png for picture in pictures}
            return results.fill(
                tables | {"sensitivity": self.sensitivity}, images, page, self._extras.interrupted
            )

    def save(self, folder: str | Path) -> Path:
        """Write the folder that ``armapp fit`` writes, report included, and return its path.

        A file of your own in it is never replaced: it is renamed, with a warning.
        """
        with Results(folder) as results:
            before = len(self.notes)
            moved = self._write(results)
        warn([*self.notes[before:], *moved])
        return results.path


def episodes(fit: Fit) -> pd.DataFrame:
    """Return the pulses from outside and the bursts that are worth naming, largest first.

    One is named if it holds 2% of the events, and five or more, with a probability of 5% or more.

    Parameters
    ----------
    fit : Fit

    Returns
    -------
    pandas.DataFrame
        ``start`` and ``end`` are those of its first and last values: dates, if the data have them.
        ``kind`` is "pulse" or "burst". ``probability`` is that of its being there, over all the
        models, and ``events``, ``lower`` and ``upper`` give its size if it is, with a 90% interval.
    """
    if not isinstance(fit, Fit):
        raise TypeError(f"Expected the result of ap.fit or ap.load, not {type(fit).__name__}.")
    table = fit._tables.episodes
    if table is None:  # earlier releases saved none
        table = fit._own_tables(np.random.default_rng(fit._seed)).episodes
    return dated(table, fit._family)


def restore(folder: str | Path) -> Fit:
    """Open a saved fit. One of format 1, which held no answer, is left without shares."""
    stored = saved.read_fit(folder)
    fit = Fit._of(stored.data, stored.options, reopened(stored), stored.seed, stored.complete)
    if (answer := stored.answer) is not None:
        fit._title, fit._name, fit.burst_probability = answer.title, answer.name, answer.probability
        fit._tables = replace(fit._tables, **{k: answer.tables.get(k) for k in vars(fit._tables)})
    return fit


def load(folder: str | Path) -> Fit:
    """Open a fit that `Fit.save` or ``armapp fit`` wrote, in this release or an earlier one.

    Parameters
    ----------
    folder : str or Path
        The folder of results, or its ``posterior.nc`` or ``estimate.nc``.

    Returns
    -------
    Fit
    """
    fit = restore(folder)
    if fit._table is None and fit.shares["estimate"].isna().all():
        fit._assume(np.random.default_rng(fit._seed))
    return fit
