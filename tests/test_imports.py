"""Imports point one way, as docs/architecture.md says. Those for annotations count too."""

import ast
import re
import subprocess
import sys
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PACKAGE = ROOT / "pymc_armapp"
ORDER = [
    "data",
    "readers",
    "backend",
    "kernels",
    "baselines",
    "core",
    "point_process",
    "inarma",
    "inference",
    "analysis",
    "plots",
    "workflow",
    "cli",
]
FAMILIES = ("point_process", "inarma")
DEPTHS = ("loops", "model", "algorithms")
FRONT_DOORS = ("distribution", "ready_made", "family")
MODULES = {
    tuple(
        part for part in path.relative_to(PACKAGE).with_suffix("").parts if part != "__init__"
    ): path
    for path in PACKAGE.rglob("*.py")
}


def imported(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, (ast.Import, ast.ImportFrom)):
            assert not getattr(node, "level", 0), f"{path} has a relative import"
            for alias in node.names:
                top, *parts = f"{getattr(node, 'module', '')}.{alias.name}".lstrip(".").split(".")
                if top == "pymc_armapp":
                    yield tuple(parts if tuple(parts) in MODULES else parts[:-1])


GRAPH = {module: set(imported(path)) for module, path in MODULES.items()}
# The command uses the package as its users do, through `ap`.
ARROWS = [
    (a, b)
    for a, own in GRAPH.items()
    for b in own
    if a[:1] not in ((), ("__main__",)) and (b or a[0] != "cli")
]


def test_a_folder_imports_only_from_those_before_it():
    assert not [(a, b) for a, b in ARROWS if not b or ORDER.index(b[0]) > ORDER.index(a[0])]


def test_there_is_no_circle():
    TopologicalSorter(
        {a: {b for b in own if b != a[: len(b)]} for a, own in GRAPH.items()}
    ).prepare()


def test_within_a_family_the_deeper_folders_know_nothing_of_the_others():
    def depth(module):
        return DEPTHS.index(module[1]) if module[1:2] and module[1] in DEPTHS else len(DEPTHS)

    inside = [(a, b) for a, b in ARROWS if a[0] in FAMILIES and b[0] in FAMILIES]
    assert inside and not [(a, b) for a, b in inside if a[0] != b[0] or depth(b) > depth(a)]


def test_inference_analyses_and_plots_do_not_look_inside_a_family():
    generic = [(a, b) for a, b in ARROWS if a[0] in ("inference", "analysis", "plots")]
    assert not [(a, b) for a, b in generic if b[0] in FAMILIES and b[-1] not in FRONT_DOORS]


def test_the_workflow_knows_no_family():
    assert not [(a, b) for a, b in ARROWS if a[0] == "workflow" and b[0] in FAMILIES]


def test_the_architecture_page_has_this_tree_and_names_real_files():
    page = (ROOT / "docs/architecture.md").read_text(encoding="utf-8")
    assert re.findall(r"^    (\w+)(?:/|\.py) ", page, re.M) == ORDER
    named = re.findall(r"`([\w/]+\.py)`", page)
    known = [
        path.as_posix()
        for folder in ("pymc_armapp", "tests", "docs")
        for path in (ROOT / folder).rglob("*.py")
    ]
    assert named and not [
        name for name in named if not any(own.endswith(f"/{name}") for own in known)
    ]


@pytest.mark.long
def test_a_traced_function_can_come_before_any_distribution():
    code = "ap.kernels.Exponential(lambda t: 1 / (1 + t**2)); ap.ARMAPointProcess.dist(mu=1.0)"
    subprocess.run([sys.executable, "-c", f"import pymc_armapp as ap; {code}"], check=True)
