"""The manual's pages, and a way to run the code on them."""

import os
import re
from pathlib import Path

ROOT = Path(__file__).parents[1]
FENCE = re.compile(r"^```([^\n]*)\n(.*?)^```$", re.M | re.S)


def read(path):
    return path.read_text(encoding="utf-8")


def run_page(path):
    """Run a page's Python blocks in order, and return what they define."""
    text, scope = read(path), {"__name__": "__main__"}
    for block in FENCE.finditer(text):
        if block[1] == "python":
            # The blank lines make a traceback point into the page.
            code = "\n" * text.count("\n", 0, block.start(2)) + block[2]
            exec(compile(code, os.fspath(path), "exec"), scope)
    return scope
