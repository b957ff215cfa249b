"""Tells the series whose rules wait for it that time has gone by with no value of theirs."""

from quantband.alerts.silence import grace
from quantband.store.store import Store


def listen(store: Store, now: float) -> bool:
    """Note that we are listening, and wake some series. Call it every second. True if there may be more."""
    heard = store.hearing.note(now, store.expiry.heard_until(now), store.options.wait_limits.seconds)
    lifetimes = store.roster.lifetimes(due := store.hearing.due(heard.until))
    spans = {
        name: (heard.since(grace(own.width)), heard.until - own.delay)
        for name, own in lifetimes.items()
        if own.was_live
    }
    store.hearing.wake(due, spans)
    store.state_writer.fold(list(spans))
    return bool(spans)
