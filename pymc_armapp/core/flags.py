"""The sorts of flag, as keywords for argparse. Components declare theirs with these."""

import argparse
import math
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

Flag: TypeAlias = dict[str, Any]


def _typed(kind: type, valid: Callable[[float], bool], meaning: str, metavar: str) -> Flag:
    def convert(text: str) -> object:
        try:
            if math.isfinite(value := kind(text)) and valid(value):
                return value
        except (ValueError, OverflowError):
            pass
        raise argparse.ArgumentTypeError(f"expected {meaning}, not {text!r}")

    return {"type": convert, "metavar": metavar}


def _number_or_text(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


SWITCH: Flag = {"action": "store_true"}
EITHER: Flag = {"action": argparse.BooleanOptionalAction}
EACH: Flag = {"action": "append"}
WHOLE = _typed(int, lambda n: n >= 0, "a whole number from 0 up", "N")
NATURAL = _typed(int, lambda n: n >= 1, "a whole number from 1 up", "N")
NUMBER = _typed(float, math.isfinite, "a number", "X")
SIZE = _typed(float, lambda x: x >= 0, "a number from 0 up", "X")
POSITIVE = _typed(float, lambda x: x > 0, "a number above 0", "X")
SHARE = _typed(float, lambda x: 0 < x < 1, "a number between 0 and 1", "P")
TIME: Flag = {"type": _number_or_text, "metavar": "TIME"}
LENGTH: Flag = {"type": _number_or_text, "metavar": "LENGTH"}


def choice(choices: Sequence[str], about: str) -> Flag:
    """Return a flag that takes one of some names."""
    return {"choices": choices, "metavar": "NAME", "help": f"{about}: {', '.join(choices)}"}


def flag(name: str) -> str:
    """Spell an option as its flag."""
    return "--" + name.replace("_", "-")
