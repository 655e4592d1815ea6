"""Markdown tables, Monte Carlo errors and figure files."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure


def number(value: Any) -> str:
    """Format a number to three significant figures, and a missing one as a dash."""
    if isinstance(value, (str, int, np.integer)):
        return str(value)
    return "–" if value is None or np.isnan(value) else f"{value:#.3g}".rstrip(".")


def table(title: str, rows: Sequence[Mapping[str, Any]]) -> str:
    """Return a titled Markdown table with the columns of all the rows."""
    names = list(dict.fromkeys(name for row in rows for name in row))
    lines = [names, ["---"] * len(names), *([number(r.get(n)) for n in names] for r in rows)]
    return f"### {title}\n\n" + "\n".join(f"| {' | '.join(line)} |" for line in lines)


def with_error(value: float, error: float) -> str:
    """Return a figure, and its Monte Carlo standard error if there is one."""
    return number(value) + (f" ± {error:.2g}" if np.isfinite(error) else "")


def median(values: pd.Series) -> str:
    """Return a median, and its Monte Carlo standard error from the quantiles around it."""
    reach = 0.5 / np.sqrt(len(values))
    low, high = values.quantile([0.5 - reach, 0.5 + reach])
    return with_error(values.median(), (high - low) / 2 if len(values) > 1 else np.nan)


def mean(values: pd.Series) -> str:
    """Return a mean and its Monte Carlo standard error."""
    return with_error(values.mean(skipna=False), values.sem(skipna=False))


def share(hits: pd.Series) -> str:
    """Return a percentage and its Monte Carlo standard error."""
    rate = hits.mean()
    return f"{100 * rate:.0f} ± {100 * np.sqrt(rate * (1 - rate) / len(hits)):.1f}"


def save(figure: Figure, images: Path, name: str) -> None:
    """Write a figure as ``name.png``."""
    images.mkdir(parents=True, exist_ok=True)
    figure.savefig(images / f"{name}.png", dpi=110)
