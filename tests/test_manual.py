"""The manual is true: its code runs, its links lead somewhere, and its tables match the package."""

import ast
import doctest
import importlib
import inspect
import re
import runpy
import shutil
import sys
import tomllib

import matplotlib.pyplot as plt
import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from scipy import stats

import pymc_armapp as ap
from pymc_armapp import kernels
from pymc_armapp.backend.interpret import INTERPRETED
from pymc_armapp.core.family import Family
from tests.kernels.test_kernels import RightOnlyAtOne
from tests.manual import FENCE, ROOT, read, run_page

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(ROOT.glob("docs/*.md"))]
SOURCES = sorted(ROOT.glob("pymc_armapp/**/*.py"))

# The chains are cut short here, and some pages show a doubt on purpose.
pytestmark = pytest.mark.filterwarnings("ignore::pymc_armapp.FitWarning")


def each(paths):
    return pytest.mark.parametrize("path", paths, ids=lambda path: str(path.relative_to(ROOT)))


@pytest.fixture
def quick(monkeypatch, tmp_path):
    """Short chains and searches, no windows, and a folder to write in."""
    sample = pm.sample

    def capped(draws=1000, **options):
        if isinstance(options.get("initvals"), list):
            options["initvals"] = options["initvals"][:2]
        chains = min(options.get("chains") or 2, 2)
        small = {"tune": 30, "chains": chains, "cores": 1, "progressbar": False}
        return sample(min(draws, 30), **options | small)

    monkeypatch.setattr(pm, "sample", capped)
    for family in Family.serving.values():
        monkeypatch.setattr(family, "limits", (5, 3))
    monkeypatch.setenv("ARMAPP_QUICK", "1")
    monkeypatch.chdir(tmp_path)
    shutil.copytree(ROOT / "docs/data", tmp_path, dirs_exist_ok=True)
    plt.switch_backend("agg")
    yield
    plt.close("all")


@each([page for page in PAGES if "```python\n" in read(page) and page.stem != "coming-from"])
@pytest.mark.long
def test_page_runs(path, quick):
    # Compiling would take most of the time. The examples, below, do compile.
    with pytensor.config.change_flags(mode=INTERPRETED):
        run_page(path)


@each(sorted(ROOT.glob("examples/*.py")))
@pytest.mark.long
def test_example_runs(path, quick, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", [str(path)])
    runpy.run_path(str(path), run_name="__main__")
    assert "Residuals(" in capsys.readouterr().out


@each([source for source in SOURCES if ">>> " in read(source)])
def test_docstring_examples(path, quick):
    name = ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")
    names = {"ap": ap, "kernels": kernels, "np": np, "pm": pm, "pt": pt}
    result = doctest.testmod(
        importlib.import_module(name), extraglobs=names, optionflags=doctest.NORMALIZE_WHITESPACE
    )
    assert result.attempted and not result.failed


def test_the_reference_lists_every_public_name():
    modules = {name for name in ap.__all__ if inspect.ismodule(getattr(ap, name))}
    public = {f"{name}.{own}" for name in modules for own in getattr(ap, name).__all__}
    listed = re.findall(r"^::: pymc_armapp\.(\S+)", read(ROOT / "docs/api.md"), re.M)
    assert public | set(ap.__all__) - modules <= set(listed)


def test_the_version_is_the_same_everywhere():
    declared = tomllib.loads(read(ROOT / "pyproject.toml"))["project"]["version"]
    assert ap.__version__ == declared and f"\nversion: {declared}\n" in read(ROOT / "CITATION.cff")


def anchors(path):
    headings = re.findall(r"^#+ (.*)", FENCE.sub("", read(path)), re.M)
    return {re.sub(r"[^\w\- ]", "", heading).replace(" ", "-").lower() for heading in headings}


@each(PAGES[:2])
def test_links_resolve(path):
    """Building the site checks the links of its own pages."""
    broken = []
    for link in re.findall(r"\]\((?!\w+:)([^)\s]+)\)", FENCE.sub("", read(path))):
        file, _, anchor = link.partition("#")
        target = path.parent / file if file else path
        if not target.exists() or (anchor and anchor not in anchors(target)):
            broken.append(link)
    assert not broken


@pytest.mark.long
def test_the_manuals_own_kernel(quick):
    page = run_page(ROOT / "docs/kernels.md")
    fit, kernel = page["fit"], page["Rayleigh"](scale=0.5)
    for name, truth in {"mu": 0.2, "eta": 0.6, "scale": 0.5}.items():
        assert abs(fit.params[name] - truth) < 4 * fit.stderr[name] < truth / 2
    assert ap.residuals(fit).ks_pvalue > 0.01

    times, delay = page["events"].times, stats.rayleigh(scale=0.5)
    rates = 0.2 + 0.6 * delay.pdf(times[:, None] - times).sum(axis=1)
    dense = np.log(rates).sum() - 0.2 * 2000 - 0.6 * delay.cdf(2000 - times).sum()
    assert ap.log_likelihood(page["truth"], page["events"]).value == pytest.approx(dense, abs=1e-6)

    # As the MA kernel it takes the sweep and the particle filter.
    dist = ap.ARMAPointProcess.dist(mu=0.2, gamma=3, ma_kernel=kernel, window=(0, 200))
    events = ap.simulate(dist, random_seed=1)
    found = ap.branching(dist, events, random_seed=1)["immigrant"].to_numpy()
    assert np.corrcoef(found, events.immigrants)[0, 1] > 0.7
    assert ap.residuals(dist, events, particles=100, random_seed=1).ks_pvalue > 0.01
    forecast = ap.forecast(dist, events, horizon=100, draws=100, random_seed=1)
    assert forecast.counts.mean() == pytest.approx(80, rel=0.15)


def quotations(page, heading):
    """Return the quoted words in each row of a section's table."""
    section = read(ROOT / "docs" / page).partition(f"## {heading}\n")[2]
    return re.findall(r'\| "(.+?)" \|', section)


EVENTS = ap.Events([0.3, 0.5, 1.9, 2.0], window=(0, 5), marks=[1, 2, 3, 4])
HIDDEN, INEXACT = {"hidden_immigrants": True}, {"ma_kernel": kernels.Gamma(1, 2)}


def process(**changes):
    parts = {"ma_kernel": kernels.Exponential(1), "ar_kernel": kernels.Exponential(1)}
    parts |= {"mu": 1, "gamma": 2, "eta": 0.5, "observed": EVENTS}
    ap.ARMAPointProcess("x", **parts | changes)
    return pm.modelcontext(None)


REFUSED = {
    "needs the exact likelihood": lambda: process(**INEXACT, marginalize=True),
    "Conditioning on history": lambda: process(**INEXACT, observed=EVENTS.split(1)[1]),
    "no block draw": lambda: ap.BirthDeath(moves="block", model=process(**HIDDEN)),
    "must have mean 1": lambda: process(ma_marks=pm.Exponential.dist(2)),
    "on positive values": lambda: process(ar_kernel=kernels.from_dist(pm.Normal.dist())),
    "does not match its": lambda: process(ar_kernel=RightOnlyAtOne(scale=2)),
    "only through MA offspring": lambda: process(**HIDDEN, gamma=None, ma_kernel=None),
    "no observed mark": lambda: process(**HIDDEN, gamma=lambda time, mark: mark),
    "hidden immigrants are not events": lambda: process(**HIDDEN, immigrants=[1, 0, 0, 0]),
    "opens at the first event": lambda: process(**HIDDEN, observed=EVENTS.times),
    "need `hidden_immigrants=True`": lambda: process(background=1),
    "needs an AR part": lambda: process(**HIDDEN, immigrants_excite=True, eta=None, ar_kernel=None),
    "depends on marks": lambda: process(eta=lambda time, mark: mark, observed=EVENTS.times),
    "on its own": lambda: process(eta=lambda time, mark: mark / mark.mean()),
    "BirthDeath would ignore that": lambda: (
        pm.Potential("few", -process(**INEXACT)["x_immigrants"].sum()),
        ap.BirthDeath(),
    ),
    "A cascade has no immigrants": lambda: ap.point_process_model(EVENTS, cascade=True),
    "part to take a kernel": lambda: ap.point_process_model(
        EVENTS, kind="hawkes", ma_marks="gamma"
    ),
    "some counts are missing": lambda: ap.INARMA(
        "x", mu=1, theta=[1], alpha=2, observed=[1, 2, np.nan, 3], marginalize=True
    ),
}


@pytest.mark.parametrize("words", REFUSED)
def test_refused_combination(words):
    with pm.Model(), pytest.raises(ValueError, match=re.escape(words)):
        REFUSED[words]()


def test_the_table_lists_those_refusals():
    assert quotations("choosing.md", "Refused combinations") == list(REFUSED)


def test_quoted_warnings_exist():
    nodes = (node for source in SOURCES for node in ast.walk(ast.parse(read(source))))
    texts = "\n".join(str(node.value) for node in nodes if isinstance(node, ast.Constant))
    quoted = quotations("diagnostics.md", "Warnings")
    assert quoted and not [words for words in quoted if words not in texts]
