"""Which deploys a pool's members show."""

import math

import numpy as np
import pytest

from quantband.api.context import Context
from quantband.query.deploys import deploys_of
from quantband.store.rollouts import Mark
from tests.support.streams import START, write


def live(store, *lives):
    """Each life is a pod, its version, and the minutes from and until which it sends."""
    for pod, version, first, last in sorted(lives, key=lambda life: life[2]):
        times = START + np.arange(first * 60, last * 60, 30.0)
        labels = version if "=" in version else f'version="{version}"'
        write(store, f'web{{pod="{pod}",{labels}}}', np.ones(len(times)), times.tolist())


def listed(store, match="web", start=-math.inf):
    deploys = deploys_of(Context(store).queries.select(match=match), start, math.inf)
    assert {own.series for own in deploys} <= {"web"}
    return [
        (
            round((own.at - START) / 60 + 0.01),
            own.labels.get("version"),
            own.previous.get("version"),
            own.is_rollback,
        )
        for own in deploys
    ]


FORTH, BACK = (60, "2", "1", False), (120, "1", "2", True)
CASES = {
    "restarts and added pods": ([("a", "1", 0, 50), ("b", "1", 90, 200), ("c", "1", 120, 200)], []),
    "first seen in a rollout": ([("a", "1", 1, 9), ("b", "2", 0, 90)], []),
    "a rolling deploy": (
        [("a", "1", 0, 60), ("b", "1", 0, 70), ("c", "2", 60, 99), ("d", "2", 70, 99)],
        [FORTH],
    ),
    "a restart beside a canary": ([("a", "1", 0, 80), ("b", "1", 81, 200), ("c", "2", 60, 200)], [FORTH]),
    "back on new pods": ([("a", "1", 0, 60), ("b", "2", 60, 120), ("c", "1", 120, 200)], [FORTH, BACK]),
    "back on the same series": (
        [("a", "1", 0, 60), ("a", "2", 60, 120), ("a", "1", 120, 200)],
        [FORTH, BACK],
    ),
    "a withdrawn canary, and the next": (
        [("a", "1", 0, 200), ("b", "2", 60, 120), ("c", "3", 150, 200)],
        [FORTH, BACK, (150, "3", "1", False)],
    ),
    "forward again": (
        [("a", "1", 0, 60), ("b", "2", 60, 120), ("c", "1", 120, 150), ("d", "2", 150, 200)],
        [FORTH, BACK, (150, "2", "1", False)],
    ),
    "labels that change together": (
        [
            ("a", 'revision="7",version="1"', 0, 60),
            ("b", 'revision="8",version="2"', 60, 120),
            ("c", 'revision="9",version="1"', 120, 200),
        ],
        [FORTH, BACK],
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_release_labels_show_deploys(store, case):
    lives, expected = CASES[case]
    live(store, *lives)
    assert listed(store) == expected


def test_deploys_are_the_pools_whichever_members_match_and_keep_to_the_range(store):
    live(store, *CASES["back on new pods"][0])
    assert listed(store, 'web{version="2"}') == [FORTH, BACK]
    assert listed(store, start=START + 6000) == [BACK]


def test_a_mark_is_a_deploy_of_what_it_matches(store):
    live(store, ("a", "1", 0, 60))
    for match in ("web", "web", "other"):
        store.deploys.mark(Mark(START + 1800, match, "flag"))
    assert listed(store) == [(30, None, None, False)]
