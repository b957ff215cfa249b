"""From the settings to an open store."""

import logging
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager

from quantband.config.errors import SetupError
from quantband.config.settings import Settings
from quantband.fold.closing import WaitLimits
from quantband.store.embedded import EmbeddedStore, running_url
from quantband.store.errors import StoreUnavailable
from quantband.store.quota import SeriesLimits
from quantband.store.store import Store, StoreOptions

log = logging.getLogger(__name__)

_CONNECT_SECONDS = 3


def store_options(settings: Settings) -> StoreOptions:
    # By default one metric name can take half of the store, so it can never crowd out all the others.
    per_metric = settings.max_series_per_metric or max(settings.max_series // 2, 1)
    return StoreOptions(
        prefix=settings.redis_prefix,
        profiles=settings.profiles(),
        rules=settings.rules(),
        limits=SeriesLimits(settings.max_series, per_metric),
        wait_limits=WaitLimits(settings.partition_wait, settings.partition_wait_size),
        idempotency_seconds=round(settings.idempotency_ttl),
        cache_bytes=settings.cache_size,
        idle_expiry=settings.idle_expiry,
        page_when_stale=settings.page_when_stale,
    )


@contextmanager
def open_store(settings: Settings, *, may_join: bool = False) -> Iterator[tuple[Store, EmbeddedStore | None]]:
    """Yield the store, and the embedded server if one was started for it.

    `may_join` lets a short command use the embedded server of a running `serve`. A StoreUnavailable, here or
    within the block, becomes a SetupError.
    """
    try:
        with ExitStack() as stack:
            embedded = None
            url = settings.redis_url or (running_url(settings.data_dir) if may_join else None)
            if url is None:
                embedded = stack.enter_context(EmbeddedStore(settings.data_dir))
                url = embedded.url
            store = stack.enter_context(closing(Store(url, store_options(settings))))
            _wait_for(store)
            yield store, embedded
    except StoreUnavailable as error:
        raise SetupError(str(error)) from None


def warn_of_eviction(store: Store) -> None:
    if policy := store.connection.evicting_policy():
        log.error(
            "DATA CAN BE LOST SILENTLY: Redis at %s has maxmemory-policy %s, so it may evict keys when it is "
            "full, and counts will then be wrong. Set maxmemory-policy to noeviction",
            store.connection.address,
            policy,
        )


def _wait_for(store: Store) -> None:
    """Allow for a Redis that was started at the same moment."""
    deadline = time.monotonic() + _CONNECT_SECONDS
    while True:
        try:
            return store.ping()
        except StoreUnavailable:
            if time.monotonic() > deadline:
                raise
            time.sleep(0.2)
