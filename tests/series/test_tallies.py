"""Exact counts beside a window's curve."""

from dataclasses import replace

import numpy as np
import pytest

from quantband.series.profile import Profile
from quantband.series.records import Records
from quantband.series.windows import Window, WindowCurve
from quantband.spelling.calendar import day_around

PROFILE = Profile(86_400, limits=tuple(100.0 + 20 * n for n in range(8)), zones=("Asia/Kolkata", "UTC"))


@pytest.mark.parametrize("is_plain", [True, False])
def test_tallies_equal_the_counts_however_rows_are_batched_and_survive_storage(is_plain):
    rng = np.random.default_rng(0)
    times, values, failed = rng.uniform(0, 86_400, 900), rng.lognormal(4.6, 0.5, 900), rng.random(900) < 0.1
    rows = (
        Records.of(times, values)
        if is_plain
        else replace(Records.of(times, values, failed), weights=rng.uniform(1, 9, 900))
    )
    weights, failed = (np.ones(900), np.zeros(900, bool)) if is_plain else (rows.weights, failed)
    whole, split = Window(0, 86_400, b"").taking(rows, PROFILE), Window(0, 86_400, b"")
    for part in np.array_split(np.arange(900), 37):
        split = split.taking(rows[part], PROFILE)
    tallies = WindowCurve.from_bytes(split.snapshot().to_compact()).traffic.tallies
    assert tallies == whole.traffic.tallies
    assert len(tallies) == 16
    for own in tallies:
        within, slow = (own.start <= times) & (times < own.end), values > own.limit
        masks = within, within & failed, within & slow, within & slow & failed
        assert own.counts == pytest.approx([weights[mask].sum() for mask in masks])


@pytest.mark.parametrize(
    "zone", ["America/Santiago", "America/Havana", "Australia/Lord_Howe", "America/St_Johns"]
)
@pytest.mark.parametrize("year", [1_167_609_600, 1_672_531_200])
def test_local_days_tile_a_year_whenever_the_clocks_change(zone, year):
    times = year + np.arange(365 * 48) * 1800.0
    days = np.array([day_around(time, zone) for time in times.tolist()])
    assert ((days[:, 0] <= times) & (times < days[:, 1])).all()
    distinct = np.unique(days, axis=0)
    assert (distinct[1:, 0] == distinct[:-1, 1]).all()
