import numpy as np

from benchmarks.replay import Replay
from quantband.cli.traffic import TROUBLED, WINDOW_SECONDS, messages
from quantband.formats.decoder import Decoder


def test_the_demo_fires_and_recovers_within_its_first_minute():
    began = 1_700_000_002.0
    payloads = [body for _, body in messages(np.random.default_rng(0), began - 180, began + 55, began)]
    decoded = Decoder().decode(payloads, [None] * len(payloads), [began] * len(payloads), now=began + 60)
    rows = decoded.observations
    assert not decoded.rejects
    assert not np.isnan(rows.covariates).all()
    for index, name in enumerate(rows.names):
        replay = Replay(window=WINDOW_SECONDS)
        replay.add(rows.times[rows.series == index], rows.values[rows.series == index])
        expected = [("violation", 0.99), ("recovered", None)] if name == TROUBLED.name else []
        assert [
            (e.reason, e.alert.finding.level if e.state == "firing" else None) for e in replay.events
        ] == expected
