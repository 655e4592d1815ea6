import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import pymc_armapp as ap
from tests.analysis import helpers
from tests.cases import EVENTS, FLAGS, dist, member
from tests.reference import EIGHT

KINDS = ["immigrant", "ma", "ar"]


def test_kinds_equal_enumeration():
    table = ap.branching(dist(), EVENTS, draws=1)
    assert_allclose(table["immigrant"], EIGHT.immigrant_probabilities(EVENTS.times, (0, 5)))
    assert_allclose(table[KINDS], helpers.kinds(EIGHT, EVENTS), atol=1e-10)


@pytest.mark.parametrize("name", ["arma", "hawkes", "kernels"])
@pytest.mark.long
def test_the_likeliest_parent_equals_enumeration(name):
    (changes, dense), draws = member(name), 500
    table = ap.branching(dist(**changes), EVENTS, draws=draws, random_seed=0)
    for child, (time, parent, found) in enumerate(
        zip(table["time"], table["parent"], table["parent_probability"], strict=True)
    ):
        chances = [
            helpers.chance_of_origin(dense, EVENTS, time, ("ma", "ar"), earlier)
            for earlier in EVENTS.times[:child]
        ]
        chances.append(1 - sum(chances))  # no parent, which is position -1
        helpers.assert_share(draws * found, draws, [chances[parent], max(chances)])


def test_known_immigrants_are_certain():
    table = ap.branching(dist(immigrants=FLAGS), EVENTS)
    assert table["immigrant"].tolist() == FLAGS.tolist()
    assert (table["parent"] == -1).tolist() == (FLAGS == 1).tolist()


def test_the_table_joins_back_to_shuffled_dated_rows():
    start, order = pd.Timestamp("2020-01-01", tz="UTC"), [5, 0, 7, 2, 1, 6, 3, 4]
    dates = start + pd.to_timedelta(EVENTS.times[order] * 86400, "s").round("s")
    frame = pd.DataFrame({"time": dates}, index=list("abcdefgh"))
    events = ap.Events(frame["time"], window=(start, "2020-01-06"))
    table = ap.branching(dist(), events, random_seed=0)
    joined = frame.join(table.drop(columns="time"))
    assert (table.loc[frame.index, "time"] == frame["time"]).all()
    assert_allclose(joined[KINDS], helpers.kinds(EIGHT, EVENTS)[order], atol=1e-10)
    assert table.index[table.loc["e", "parent"]] == "b"


def test_a_parent_in_the_history_is_no_row():
    table = ap.branching(dist(**member("hawkes")[0]), EVENTS.split(0.55)[1])
    assert table.index.tolist() == [2, 3, 4, 5, 6, 7]
    assert table["parent"].tolist()[:3] == [-1, -1, 1]


@pytest.mark.long
def test_several_sequences_are_labelled():
    table = ap.branching(dist(), [EVENTS.split(1)[0], ap.Events([], window=(0, 1)), EVENTS])
    assert table.index.get_level_values("sequence").tolist() == [0] * 3 + [2] * 8
    assert_allclose(table.loc[2, KINDS], helpers.kinds(EIGHT, EVENTS), atol=1e-10)
    assert table["parent"].dtype == np.int64
