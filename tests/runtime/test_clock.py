"""The background jobs tell the time by the context's clock."""

import threading
import time

from quantband.api.context import Context
from quantband.config.settings import load_settings
from quantband.runtime import service
from quantband.store.upkeep.pool_judging import PoolJudge


def test_expiry_and_pool_rules_get_the_injected_time(store, monkeypatch):
    then, seen = time.time() - 86_400, []
    monkeypatch.setattr(store.expiry, "run", lambda idle, now: seen.append(now))
    monkeypatch.setattr(PoolJudge, "run", lambda self, now: seen.append(now))
    context = Context(store, clock=lambda: then)
    for job in service._jobs(load_settings(idle_expiry="1h"), context, threading.Event()):
        if job.name in ("expiry", "pool rules"):
            job.run()
    assert seen == [then, then]


def test_the_context_has_the_stores_clock(make_store):
    store = make_store(clock=lambda: 1234.5)
    assert service._context(load_settings(), "worker", store, None).clock() == 1234.5
