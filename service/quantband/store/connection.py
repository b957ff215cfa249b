"""One way to talk to a single Redis, a Sentinel group or a Cluster.

Nothing is ever retried here. Only the caller knows whether a write that may have landed is safe to repeat.
"""

import hashlib
import logging
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from importlib import resources
from typing import Any
from urllib.parse import parse_qsl, unquote, urlencode, urlsplit

import redis
from redis.backoff import NoBackoff
from redis.connection import parse_url
from redis.exceptions import NoScriptError, OutOfMemoryError, RedisClusterException
from redis.retry import Retry

from quantband.store.errors import StoreUnavailable

log = logging.getLogger(__name__)

Argument = bytes | str | int | float
Command = Sequence[Argument]

SCHEMES = ("redis", "rediss", "unix", "redis+sentinel", "rediss+sentinel")
_SENTINEL_PORT = 26379


@dataclass(frozen=True, slots=True)
class Script:
    """A Lua script, which Redis runs as one atomic step."""

    source: str
    sha: str

    @classmethod
    def load(cls, name: str) -> "Script":
        """Read `lua/<name>.lua`."""
        source = (resources.files(__package__) / "lua" / f"{name}.lua").read_text(encoding="utf-8")
        return cls(source, hashlib.sha1(source.encode(), usedforsecurity=False).hexdigest())


@dataclass(frozen=True, slots=True)
class Call:
    """A run of a script. All its keys must lie in one bucket."""

    script: Script
    keys: Sequence[bytes]
    arguments: Sequence[Argument] = ()


def public_address(url: str) -> str:
    """A URL without its credentials and options, fit for a log.

    >>> public_address("rediss://app:hunter2@cache:6380/1?ssl_password=x")
    'rediss://cache:6380/1'
    """
    scheme, _, rest = url.partition("://")
    return f"{scheme}://{rest.rpartition('@')[2].partition('?')[0]}"


def check_url(url: str) -> None:
    """Raise a ValueError, which does not quote the URL, unless a client can be made from it."""
    scheme, found, rest = url.partition("://")
    if not found or scheme not in SCHEMES:
        raise ValueError("it must begin with one of " + ", ".join(f"{known}://" for known in SCHEMES))
    try:
        if scheme != "unix" and any(mark in rest.rpartition("@")[0] for mark in "/?#"):
            raise ValueError
        _client(url).connection_pool.make_connection()
    except (ValueError, TypeError, redis.RedisError):
        raise ValueError(
            "it is not a URL such as redis://:password@host:6379/0 or redis+sentinel://host1,host2/service "
            "with options that redis-py knows; percent-encode any / ? # or @ in a password"
        ) from None


class Connection:
    """Thread-safe. It connects at first use, and every failure is a StoreUnavailable."""

    def __init__(self, url: str) -> None:
        self.address = public_address(url)
        self._url = url
        self._client: Any = None
        self._connecting = threading.Lock()

    def command(self, *command: Argument) -> Any:
        with self._failures():
            return self._connected().execute_command(*command)

    def commands(self, commands: Sequence[Command]) -> list[Any]:
        """Run commands in one round trip to each node. They are not atomic together."""
        with self._failures():
            return [_raised(reply) for reply in self._pipelined(commands)]

    def call(self, call: Call) -> Any:
        with self._failures():
            try:
                return self._connected().execute_command(*_by_sha(call))
            except NoScriptError:
                return self._send_source(call)

    def calls(self, calls: Sequence[Call]) -> list[Any]:
        """Run scripts in one round trip to each node. Each is atomic by itself."""
        if len(calls) == 1:
            return [self.call(calls[0])]
        with self._failures():
            replies = self._pipelined([_by_sha(call) for call in calls])
            return [
                self._send_source(call) if isinstance(reply, NoScriptError) else _raised(reply)
                for call, reply in zip(calls, replies, strict=True)
            ]

    def evicting_policy(self) -> str | None:
        """The `maxmemory-policy` of any node that may throw keys away, else None."""
        with self._failures():
            client = self._connected()
            clustered = isinstance(client, redis.RedisCluster)
            nodes = (
                [client.get_redis_connection(node) for node in client.get_primaries()]
                if clustered
                else [client]
            )
            policies = {node.info("memory").get("maxmemory_policy", "noeviction") for node in nodes}
        return min(policies - {"noeviction"}, default=None)

    def close(self) -> None:
        if self._client is not None:
            self._client.close()

    def _send_source(self, call: Call) -> Any:
        return self._connected().execute_command("EVAL", call.script.source, *_by_sha(call)[2:])

    def _pipelined(self, commands: Sequence[Command]) -> list[Any]:
        if not commands:
            return []
        pipeline = self._connected().pipeline(transaction=False)
        for command in commands:
            pipeline.execute_command(*command)
        return list(pipeline.execute(raise_on_error=False))

    def _connected(self) -> Any:
        if self._client is None:
            with self._connecting:
                if self._client is None:
                    client = _client(self._url)
                    if client.info("cluster").get("cluster_enabled"):
                        client.close()
                        client = redis.RedisCluster.from_url(self._url, **_options())
                    self._client = client
        return self._client

    @contextmanager
    def _failures(self) -> Iterator[None]:
        try:
            yield
        except (redis.RedisError, RedisClusterException, OSError) as error:
            raise StoreUnavailable(f"Redis at {self.address} {_explained(error)}") from None


def _by_sha(call: Call) -> Command:
    return ("EVALSHA", call.script.sha, len(call.keys), *call.keys, *call.arguments)


def _raised(reply: Any) -> Any:
    if isinstance(reply, Exception):
        raise reply
    return reply


def _explained(error: Exception) -> str:
    if isinstance(error, OutOfMemoryError) or "used memory > 'maxmemory'" in str(error):
        return "is out of memory; raise its maxmemory, or delete series"
    if isinstance(error, redis.AuthenticationError):
        return "refused the user name or password; check QUANTBAND_REDIS_URL"
    if isinstance(error, redis.BusyLoadingError):
        return "is still loading its data"
    cause = str(error).partition(" : <")[0].rstrip(".")[:300]
    return (
        f"refused a command: {cause}"
        if isinstance(error, redis.ResponseError)
        else f"is unreachable: {cause}"
    )


def _options() -> dict[str, Any]:
    return {"protocol": 2, "retry": Retry(NoBackoff(), 0), "socket_timeout": 10, "socket_connect_timeout": 2}


def _client(url: str) -> Any:
    return _through_sentinels(url) if "+sentinel://" in url else redis.Redis.from_url(url, **_options())


def _through_sentinels(url: str) -> Any:
    """Read `redis+sentinel://[user:password@]host[:port],host[:port]/service[/db][?options]`."""
    parts = urlsplit(url)
    credentials, at, hosts = parts.netloc.rpartition("@")
    service, _, database = parts.path.strip("/").partition("/")
    if not service:
        raise ValueError("no service name")
    query = dict(parse_qsl(parts.query))
    own = {name: query.pop(f"sentinel_{name}", None) for name in ("username", "password")}
    options = _options() | parse_url(f"redis://{credentials}{at}/{database}?{urlencode(query)}")  # type: ignore[no-untyped-call]
    if parts.scheme.startswith("rediss"):
        options["ssl"] = True
    shared = {name: value for name, value in options.items() if name not in ("db", *own)}
    addresses = [urlsplit(f"//{host}") for host in hosts.split(",")]
    sentinels: Any = redis.Sentinel(
        [(address.hostname or "", address.port or _SENTINEL_PORT) for address in addresses],
        sentinel_kwargs=shared | own | {"socket_timeout": 2},
        **options,
    )
    return sentinels.master_for(unquote(service))
