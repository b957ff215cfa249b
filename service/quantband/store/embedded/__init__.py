"""A Valkey server of our own, for when no Redis is configured."""

from quantband.store.embedded.server import EmbeddedStore, running_url, valkey_binary

__all__ = ["EmbeddedStore", "running_url", "valkey_binary"]
