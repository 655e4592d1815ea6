"""Fit each of several sequences on its own, and write one table and one report."""

import signal
from collections.abc import Callable, Mapping
from functools import partial

import pandas as pd

from pymc_armapp.analysis.shares import ORIGINS
from pymc_armapp.backend.parallel import Failure, progress, run_until_stopped, seeds, workers
from pymc_armapp.core.family import family_of
from pymc_armapp.core.protocols import ORIGIN_WORDS
from pymc_armapp.data import Counts, Events
from pymc_armapp.data.messages import plural
from pymc_armapp.data.quiet import silenced
from pymc_armapp.data.writing import chance
from pymc_armapp.workflow.answer.weighing import in_words
from pymc_armapp.workflow.fitting import fit
from pymc_armapp.workflow.report import details, figures, layout, wording
from pymc_armapp.workflow.storage.folder import Results, on_interrupt

_SHARES = [f"{origin}{end}" for origin in ORIGINS for end in ("", "_lower", "_upper")]
_DRAWN = 40


def _row(data: Events | Counts, options: dict, seed: int) -> dict:
    with silenced():  # the row has the same doubts
        found = fit(data, **options, random_seed=seed, cores=1, progressbar=False)
    row = dict(zip(_SHARES, found.shares.to_numpy().ravel(), strict=True))
    row |= {"burst_probability": found.burst_probability, "model": details.as_flags(found.options)}
    row |= found._estimate.centres.to_dict()
    return row | {"description": in_words(found._candidate), "notes": found.notes}


class Separately:
    """The ``table`` of some sequences' answers, with one row each."""

    def __init__(
        self, data: Mapping[str, Events | Counts], options: dict, seed: int, cores: int, shown: bool
    ) -> None:
        tasks = [*zip(data.values(), [options] * len(data), seeds(seed, len(data)), strict=True)]
        with workers(cores) as pool, progress("Sequences", len(tasks), shown) as update:
            done = run_until_stopped(_row, tasks, pool, update)
        failures = [own for own in done.values() if isinstance(own, Failure)]
        if len(failures) == len(done):
            raise failures[0].error
        rows = [
            done.get(index, {"notes": ["Interrupted before it was fitted."]})
            for index in range(len(data))
        ]
        rows = [
            {"notes": [f"Failed: {own.error}"]} if isinstance(own, Failure) else own for own in rows
        ]
        table = pd.DataFrame(rows, pd.Index(data, name="sequence"))
        table.insert(0, "size", [*map(len, data.values())])
        first = ["size", *_SHARES, "burst_probability", "model"]
        self.table = table[[*first, *table.columns.drop([*first, "notes"]), "notes"]]
        self.data, self.seed = data, seed
        self.interrupted, self.failed = len(done) < len(data), bool(failures)

    def sections(self, notes: list[str], reword: Callable[[str], str]) -> list[layout.Section]:
        """Return the answers, and then each doubt with the sequences that it is about."""
        table, about = self.table, self.table["notes"].explode().dropna()
        text = {
            "size": table["size"].astype(str),
            "any bursts": table["burst_probability"].map(chance),
        }
        for origin, heading in zip(ORIGINS, ORIGIN_WORDS.values(), strict=False):
            bounds = table[[origin, f"{origin}_lower", f"{origin}_upper"]].to_numpy()
            text[heading] = [
                f"{a:.0%} ({100 * b:.0f} to {c:.0%})" if a >= 0 else "-" for a, b, c in bounds
            ]
        line = (
            f"Each sequence is fitted on its own, seed {self.seed}. The shares have 90% intervals, "
            "and the second column is the probability of bursts. sequences.csv has the models."
        )
        doubts = [
            (
                f"In {names[0]!r}"
                + (f" and {plural(len(names) - 1, 'other')}" if names[1:] else "")
                + f": {reword(note)}"
            )
            for note, names in (
                (note, list(own)) for note, own in about.groupby(about, sort=False).groups.items()
            )
        ]
        return [
            layout.Section("", [wording.describe(family_of(dict(self.data)))]),
            layout.Section(layout.ANSWER, [line], pd.DataFrame(text, table.index)),
            *([layout.Section(layout.NOTES, notes + doubts)] if notes + doubts else []),
        ]

    def write(self, results: Results, title: str, sections: list[layout.Section]) -> list[str]:
        """Fill a folder, and return a note on each file of the user's that had to be renamed."""
        from pymc_armapp.plots.overview import share_rows

        columns = ["estimate", "lower", "upper"]
        rows = {
            str(name)[:40]: pd.DataFrame(own.to_numpy(float).reshape(3, 3), ORIGINS, columns)
            for name, own in self.table[_SHARES].dropna().head(_DRAWN).iterrows()
        }
        picture = figures.render(figures.Plan("sequences", partial(share_rows, rows), len(rows)))
        with on_interrupt(signal.SIG_IGN):
            table = self.table.assign(notes=self.table["notes"].str.join(" "))
            page = layout.html(title, sections, [picture])
            return results.fill(
                {"sequences": table}, {"sequences": picture.png}, page, self.interrupted
            )
