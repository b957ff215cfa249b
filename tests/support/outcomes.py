"""Requests of which some fail fast, in each of the ways that a sender can say so."""

import json

import numpy as np

from tests.support.streams import START
from tests.support.windows import WIDTH

WAYS = ("codes", "flags", "error label")


def post_outcomes(client, labels, shares, way="codes", *, factor=1, first=0, size=600, seed=0):
    """A window of `web` for each failed share, from window `first`. Successes take `factor` times 100."""
    rng, lines = np.random.default_rng(seed), []
    marks = {
        "codes": (',code="200"', ',code="500"'),
        "flags": ("", ""),
        "error label": ("", ',error_type="io"'),
    }
    for at, share in enumerate(shares, first):
        times, failed = START + (at + np.arange(size) / size) * WIDTH, rng.random(size) < share
        values = np.where(failed, 2, 100 * factor) * rng.lognormal(0, 0.3, size)
        for has_failed, mark in zip((False, True), marks[way], strict=True):
            if (rows := failed == has_failed).any():
                body = {"values": values[rows].tolist(), "timestamps": times[rows].tolist()}
                body |= {"failed": has_failed} if way == "flags" else {}
                lines.append(json.dumps({"series": f"web{{{labels}{mark}}}"} | body))
    assert client.post("/observations", content="\n".join(lines)).json()["rejected"] == 0
