"""The ready-made model."""

import numpy as np
import pytest

import pymc_armapp as ap
from tests.cases import FIVE, model_logp

OPTIONS = [
    ({"kind": "poisson"}, {"mu"}),
    ({"kind": "neyman-scott", "ma_marks": "gamma"}, {"mu", "gamma", "ma_scale", "ma_mark_shape"}),
    ({"kind": "hawkes", "ar_kernel": "lomax"}, {"mu", "eta", "ar_scale", "ar_shape"}),
    ({"kind": "hawkes", "ar_kernel": "histogram"}, {"mu", "eta", "ar_steps"}),
    ({"kind": "hawkes", "mark_effect": True}, {"mu", "eta", "ar_scale", "mark_effect"}),
    ({"kind": "poisson", "trend": 5}, {"mu", "trend"}),
    (
        {"kind": "hawkes", "ar_kernel": "mixture"},
        {"mu", "eta", "ar_scale", "ar_slow_share", "ar_slow_excess"},
    ),
    (
        {"hidden_immigrants": True, "background": True},
        {"mu", "gamma", "ma_scale", "eta", "ar_scale", "background"},
    ),
]


@pytest.mark.parametrize(
    ("options", "names"), OPTIONS, ids=lambda own: str(sorted(own) if isinstance(own, set) else own)
)
def test_the_unit_and_origin_of_time_change_only_the_units(options, names):
    heights, factor = [], 86400.0
    for origin, unit in ((0, 1), (1e6, factor)):
        window = origin + unit * np.array(FIVE.window)
        events = ap.Events(origin + unit * FIVE.times, window=window, marks=FIVE.marks)
        model = ap.point_process_model(events, marginalize=True, **options)
        assert {rv.name for rv in model.free_RVs} == names
        heights.append(model_logp(model, **model.initial_point()))
    assert heights[0] - heights[1] == pytest.approx(len(FIVE) * np.log(factor))


@pytest.mark.parametrize(
    ("events", "options", "message"),
    [
        (FIVE, {"kind": "etas"}, "`kind` is one of"),
        (FIVE, {"ar_kernel": "omori"}, "`ar_kernel` is one of"),
        (FIVE, {"trend": 2.5}, "whole number"),
        (FIVE, {"period": -1}, "positive length"),
        (FIVE.times, {"mark_effect": True}, "needs marks"),
        (ap.Events([], window=(0, 1)), {}, "at least one event"),
    ],
)
def test_refusals(events, options, message):
    with pytest.raises(ValueError, match=message):
        ap.point_process_model(events, **options)
