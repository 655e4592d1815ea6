"""What `fit` returns, and the folder that it writes."""

import signal
from collections.abc import Callable
from functools import cached_property, partial
from pathlib import Path
from typing import Self

import numpy as np
import pandas as pd
import pymc as pm

from pymc_armapp.analysis.branching import branching
from pymc_armapp.analysis.compare import compare
from pymc_armapp.analysis.network import network
from pymc_armapp.analysis.parameter_draws import Fitted, central_draw
from pymc_armapp.analysis.residuals import Residuals, residuals
from pymc_armapp.analysis.shares import ORIGINS, shares
from pymc_armapp.backend.compat import Posterior
from pymc_armapp.backend.interpret import building
from pymc_armapp.backend.parallel import limited_to
from pymc_armapp.backend.portable import Portable
from pymc_armapp.core.doubts import warn
from pymc_armapp.data import Counts, Events
from pymc_armapp.data.arguments import sequence_names, sequences_in
from pymc_armapp.inference.em.driver import restored
from pymc_armapp.inference.em.result import MCEMResult
from pymc_armapp.point_process.ready_made import has_types
from pymc_armapp.workflow import contagion, figures, growth, report, saved, wording
from pymc_armapp.workflow.estimate import Estimate, reopened
from pymc_armapp.workflow.extras import Extras
from pymc_armapp.workflow.folder import Results, on_interrupt, write_csv
from pymc_armapp.workflow.options import Data, Options, absent_parts, has_bursts

#: Files that would pass for part of the new fit, were a changed copy left under the same name.
TABLES = (
    *(saved.POSTERIOR, saved.ESTIMATE),
    *("shares.csv", "comparison.csv", "branching.csv", "forecast.csv", "sequences.csv"),
    *("reproduction.csv", "quantiles.csv", "forecast-check.csv"),
    *("network.csv", "type-shares.csv", "forecast-types.csv"),
)


def _by_row(table: pd.DataFrame, data: Events | Counts) -> pd.DataFrame:
    """Put events back in the file's order, and name parents by their rows there."""
    if isinstance(data, Counts):
        return table.rename_axis(table.index.name or "step")
    parent = pd.Series(data.rows[table["parent"]], table.index, "Int64").mask(table["parent"] < 0)
    table = table.assign(parent=parent).set_axis(pd.Index(data.rows, name="row"))
    if data.marks is not None:
        table.insert(1, "mark", data.marks)
    return table.sort_index()


class Fit(Fitted, Portable):
    """An answer, with the model behind it. Every analysis and plot takes it as its ``source``.

    Those use the best model alone. One that needs a single value of the parameters, such as
    `simulate` or `spectrum`, takes a posterior's most central draw.

    Attributes
    ----------
    shares : pandas.DataFrame
        The rows ``immigrant``, ``ma`` and ``ar``, with their ``estimate`` and a 90% interval from
        ``lower`` to ``upper``. Coupled series add the row ``coupling``.
        After a search they are averaged over the candidates.
    burst_probability : float
        The total weight of the candidates that have an MA part; NaN without a search. It is 0 or 1
        if a given ``kind`` settles the matter.
    options : dict
        The keywords of `point_process_model` or `inarma_model` that build the best model.
    model : pm.Model
    source : posterior or MCEMResult
    data : Events, Counts, or a list or dict of either
    notes : list of str
        Every doubt, in plain words.
    """

    shares: pd.DataFrame
    burst_probability: float = np.nan
    options: Options
    model: pm.Model
    source: Posterior | MCEMResult
    data: Data
    notes: list[str]
    _estimate: Estimate
    _extras: Extras
    _seed: int
    #: Whether the parts that the model lacks are listed among its parameters.
    _complete: bool
    #: The candidates, the name of this fit's own, and what scores some on held-out data.
    _table: pd.DataFrame | None = None
    _name: str = ""
    _held_out: Callable[[int, bool], pd.Series] | None = None
    #: The links of the model on the other side of the question of common shocks.
    _rival_links: pd.DataFrame | None = None
    _title: str = "ARMA fit"
    _cores: int = 1
    _progressbar: bool = False

    @classmethod
    def _of(cls, data: Data, options: Options, found: Estimate, seed: int, complete: bool) -> Self:
        fit = cls()
        fit.data, fit.options, fit.model, fit.source = data, options, found.model, found.source
        fit.shares = pd.DataFrame(np.nan, ORIGINS, ["estimate", "lower", "upper"])
        fit.notes = list(found.notes)
        fit._estimate, fit._extras = found, Extras(fit.notes, found.interrupted)
        fit._seed, fit._complete = seed, complete
        return fit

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
        work = partial(growth.table_of, self, self.options, self._seed)
        return self._extras.attempt("the reproduction number", work)

    @cached_property
    def _network(self) -> pd.DataFrame | None:
        if not has_types(sequences_in(self.data)) or "eta" not in self.model.named_vars:
            return None
        return self._extras.attempt("the links", lambda: network(self))

    @property
    def comparison(self) -> pd.DataFrame:
        """One row a candidate, best first: the columns of `compare`, ``weight`` and the shares.

        Then come ``bursts``, ``log_evidence``, and ``ridge`` where the climb to the maximum was
        stopped early. The best candidates with and without bursts get their ``held_out`` score
        when this is first read.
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
        return absent_parts(self.options) if self._complete else {}

    def summary(self) -> pd.DataFrame:
        """Return the best model's parameters.

        Unless the model was given, a part that it lacks has a ratio of 0 and an empty scale.
        """
        return self._estimate.summary_with(self._absent)

    def _sections(self) -> list[wording.Section]:
        checks, grown, links = self._checks, self._growth, self._network
        first, answer, *rest = wording.sections(
            wording.Answer(self.shares, self.burst_probability, self._table, self._name),
            self.data,
            self.options,
            self._estimate,
            checks,
            self.notes,
        )
        middle = [] if grown is None else [growth.section(grown, self.options)]
        if links is not None:
            middle.append(contagion.section(self, self.options, links, self._rival_links))
        return [first, answer, *middle, *rest]

    def __repr__(self) -> str:
        return report.text(self._title, self._sections())

    def _repr_html_(self) -> str:
        return report.fragment(self._title, self._sections())

    def _examine(self, draft: Path) -> list[figures.Picture]:
        """Write the declustering, and return the pictures, as far as they can be had."""
        attempt, records = self._extras.attempt, sequences_in(self.data)
        origins = attempt("the declustering", lambda: branching(self, **self._shared))
        if origins is not None:
            if len(records) == 1:
                table = _by_row(origins, records[0])
            else:
                named = zip(sequence_names(self.data), records, strict=True)
                each = {name: _by_row(origins.loc[name], own) for name, own in named if len(own)}
                table = pd.concat(each, names=["sequence"])
            with on_interrupt(signal.SIG_IGN):
                write_csv(table, draft / "branching.csv")
        tables = {"reproduction": self._growth}
        if self._network is not None:
            tables["network"] = self._network.set_index("parent")
        if has_types(records):
            by_parent = partial(shares, self, by="parent", random_seed=self._seed)
            tables["type-shares"] = attempt("the shares of each type", by_parent)
        with on_interrupt(signal.SIG_IGN):
            for name, own in tables.items():
                if own is not None:
                    write_csv(own, draft / f"{name}.csv")
        plain = self._rival_links if has_bursts(self.options) else None
        found = figures.Found(origins, self._checks, self._growth, self._network, plain)
        plans = figures.plans(self, self._estimate, records, found, self._shared)
        drawn = (attempt(f"{plan.name}.png", partial(figures.render, plan)) for plan in plans)
        return [picture for picture in drawn if picture is not None]

    def _write(self, results: Results, reword: Callable[[str], str] = str) -> list[str]:
        """Fill a folder, and return a note on each file of the user's that had to be renamed."""
        draft = results.draft
        with building(), limited_to(self._cores):
            pictures = self._examine(draft)
            table = None if self._table is None else self.comparison
        self.notes[:] = dict.fromkeys(map(reword, self.notes))
        with on_interrupt(signal.SIG_IGN):
            answer = saved.Answer(
                *(self._title, self._name, self._estimate.method, self.burst_probability),
                {"shares": self.shares, "leaders": self._leaders, "comparison": table}
                | {"summary": self._estimate.summary, "modes": self._estimate.modes}
                | {
                    "links": None
                    if self._rival_links is None
                    else self._rival_links.set_index("parent")
                },
            )
            saved.save_fit(
                draft,
                self.source,
                self.data,
                self.options,
                self._seed,
                self.notes,
                self._absent,
                answer,
            )
            write_csv(self.summary(), draft / "summary.csv")
            write_csv(self.shares, draft / "shares.csv")
            if table is not None:
                write_csv(table, draft / "comparison.csv")
            for picture in pictures:
                (draft / f"{picture.name}.png").write_bytes(picture.png)
            page = report.html(self._title, self._sections(), pictures)
            (draft / "report.html").write_text(page, "utf-8", "backslashreplace")
            publish = results.publish_partial if self._extras.interrupted else results.publish
            return publish(TABLES)

    def save(self, folder: str | Path) -> Path:
        """Write the folder that ``armapp fit`` writes, report included, and return its path.

        A file of your own in it is never replaced: it is renamed, with a warning.
        """
        with Results(folder) as results:
            before = len(self.notes)
            moved = self._write(results)
        warn([*self.notes[before:], *moved])
        return results.path


def restore(folder: str | Path) -> Fit:
    """Open a saved fit. One of format 1, which held no answer, is left without shares."""
    stored = saved.read_fit(folder)
    fit = Fit._of(stored.data, stored.options, reopened(stored), stored.seed, stored.complete)
    if (answer := stored.answer) is not None:
        fit._title, fit._name, fit.burst_probability = answer.title, answer.name, answer.probability
        fit.shares, fit._leaders = answer.tables["shares"], answer.tables["leaders"]
        fit._table = answer.tables["comparison"]
        if (links := answer.tables.get("links")) is not None:
            fit._rival_links = links.reset_index()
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
        fit.shares = shares(fit, random_seed=fit._seed)
        fit.notes += [wording.ASSUMED] * (wording.ASSUMED not in fit.notes)
    return fit
