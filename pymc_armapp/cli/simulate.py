"""``armapp simulate``."""

import filecmp
import os
import secrets
import sys
from pathlib import Path
from typing import Any, cast

import numpy as np
import pandas as pd

import pymc_armapp as ap
from pymc_armapp.cli.console import complain
from pymc_armapp.cli.flags import Flags, refuse, take
from pymc_armapp.core.flags import flag
from pymc_armapp.data.arguments import whole
from pymc_armapp.point_process.components.delays import SHAPED
from pymc_armapp.point_process.components.offspring import KINDS
from pymc_armapp.workflow.storage.folder import spare_name

#: Each part's branching ratio, and the defaults of that and of its scale.
_PARTS = {"ma": ("gamma", 3.0, 0.1), "ar": ("eta", 0.3, 2.0)}
_COUNTS = ("steps", "theta", "phi", "alpha", "dispersion", "feedback")


def _flags_of(side: str) -> list[str]:
    return [_PARTS[side][0], *(f"{side}_{key}" for key in ("scale", "kernel", "shape", "marks"))]


def _part(side: str, options: Flags) -> dict[str, Any]:
    """Return the distribution's arguments for the MA or AR part, and note its defaults."""
    ratio, default_ratio, default_scale = _PARTS[side]
    part = {ratio: options.setdefault(ratio, default_ratio)}
    scale = options.setdefault(f"{side}_scale", default_scale)
    if (name := options.get(f"{side}_kernel")) not in SHAPED:
        refuse(options, [f"{side}_shape"], f"needs an --{side}-kernel that has a shape")
        part[f"{side}_kernel"] = ap.kernels.Exponential(scale)
    elif f"{side}_shape" in options:
        part[f"{side}_kernel"] = SHAPED[name][0](scale, options[f"{side}_shape"])
    else:
        raise ValueError(f"--{side}-kernel {name} needs --{side}-shape.")
    if options.get(f"{side}_marks") == "exponential":
        part[f"{side}_marks"] = "exponential"
    return part


def _events(options: Flags) -> pd.DataFrame:
    refuse(options, _COUNTS, "is for counts: add --counts")
    kind = options.setdefault("kind", "arma")
    parts: dict[str, Any] = {}
    for side, present in zip(_PARTS, KINDS[kind], strict=True):
        if present:
            parts |= _part(side, options)
        else:
            refuse(options, _flags_of(side), f"has no place in --kind {kind}")
    window = tuple(options.setdefault("window", [0, 1000]))
    dist = ap.ARMAPointProcess.dist(mu=options["mu"], window=window, **parts)
    limits = take(options, ("burn_in", "max_events"))
    events = ap.simulate(dist, random_seed=options["seed"], **limits)
    table = cast(ap.Events, events).to_frame()[["time", "kind", "parent"]]
    return table.assign(parent=table["parent"].astype("Int64").mask(table["parent"] < 0))


def _counts(options: Flags) -> pd.DataFrame:
    of_events = ["kind", "window", "max_events", *_flags_of("ma"), *_flags_of("ar")]
    refuse(options, of_events, "is for events, so not with --counts")
    options.setdefault("steps", 500)
    burn_in = whole("burn_in", options.get("burn_in", 0), 0)
    dist = ap.INARMA.dist(mu=options["mu"], **take(options, _COUNTS))
    counts = ap.simulate(dist, burn_in=burn_in, random_seed=options["seed"])
    return pd.DataFrame({"step": range(len(counts)), "count": np.asarray(counts, "int64")})


def _write(table: pd.DataFrame, path: Path, force: bool, notes: list[str]) -> None:
    """Take a file's place only once the new one is whole, and keep it unless forced."""
    if path.exists() and not path.is_file():  # a pipe or a device is written to, never replaced
        table.to_csv(path, index=False)
        return
    path = path.resolve()
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{os.getpid()}-{path.name}")
    try:
        table.to_csv(draft, index=False)
        if path.exists() and not force and not filecmp.cmp(draft, path, shallow=False):
            kept = path.rename(spare_name(path))
            notes.append(f"The earlier {path.name} is kept as {kept.name}. --force replaces it.")
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def _spelled(name: str, value: object) -> str:
    values = [] if value is True else value if isinstance(value, list) else [value]
    return " ".join([flag(name), *(str(v).removesuffix(".0") for v in values)])


def run(options: Flags, notes: list[str]) -> int:
    """Simulate, write the table, and say how to make it again. Return the exit status."""
    out, force = options.pop("out", "-"), options.pop("force", False)
    options = {"mu": 0.2, "seed": secrets.randbelow(10**6)} | options
    table = _counts(options) if "counts" in options else _events(options)
    if out == "-":
        table.to_csv(sys.stdout, index=False, lineterminator="\n")
    else:
        _write(table, Path(out).expanduser(), force, notes)
    complain(f"{len(table)} rows from {' '.join(_spelled(*item) for item in options.items())}")
    for note in notes:
        complain(f"note: {note}")
    return 0
