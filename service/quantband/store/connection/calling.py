"""Sends commands and scripts, and turns every failure into a StoreUnavailable.

Any write may reach Redis twice: a Cluster's client sends a pipeline again after a timeout, whatever it is
told, and so does this module after it has met a replica. A write must therefore either compare before it
sets, or set what a second run would set too, or be a `Call` with `once`.
"""

import logging
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

from hiredis import pack_command
from redis import RedisCluster
from redis.exceptions import NoScriptError, ResponseError

from quantband.store.connection.failures import FAILURES, explained, is_from_replica, may_have_moved
from quantband.store.connection.locating import Locator, primaries
from quantband.store.connection.receipts import Receipts
from quantband.store.connection.scripts import Argument, Call, Command
from quantband.store.connection.urls import public_address
from quantband.store.errors import StoreUnavailable

log = logging.getLogger(__name__)

_Reply = TypeVar("_Reply")
_packed: Callable[[Any], bytes] = pack_command
_SENT_AT_ONCE = 1 << 20
"""The timeout is for each piece."""


class Connection:
    """Thread-safe. It connects at first use, and follows a Redis that fails over or moves."""

    def __init__(self, url: str) -> None:
        self.address = public_address(url)
        self._locator = Locator(url)
        self._receipts = Receipts()
        self._warned_of_info = False

    def command(self, *command: Argument) -> Any:
        return self.commands([command])[0]

    def commands(self, commands: Sequence[Command]) -> list[Any]:
        """Run commands in one round trip to each node. They are not atomic together."""
        if not commands:
            return []
        return self._run(lambda client: [_raised(reply) for reply in _pipelined(client, commands)])

    def values(self, keys: Sequence[Argument]) -> list[Any]:
        """Of strings in any buckets. One server gives them for a single command, which costs far less."""

        def read(client: Any) -> list[Any]:
            if isinstance(client, RedisCluster):
                return list(map(_raised, _pipelined(client, [("GET", key) for key in keys])))
            return list(_raised(*_exchanged(client, [("MGET", *keys)])))

        return self._run(read)

    def may_have(self, keys: Sequence[bytes]) -> bool:
        """False if none of some keys exists. It is a cheap way to find nothing to do, except on a Cluster."""
        return self._run(
            lambda client: (
                isinstance(client, RedisCluster) or bool(_raised(*_exchanged(client, [("EXISTS", *keys)])))
            )
        )

    def call(self, call: Call) -> Any:
        return self.calls([call])[0]

    def calls(self, calls: Sequence[Call]) -> list[Any]:
        """Run scripts in one round trip to each node. Each is atomic by itself."""
        if not calls:
            return []
        with self._receipts.numbered(calls) as numbered:
            return self._run(lambda client: _evaluated(client, numbered))

    def memory_policies(self) -> set[str]:
        """The `maxmemory-policy` of each node; none if Redis will not say."""
        return self._run(self._memory_policies)

    def evicting_policy(self) -> str | None:
        """The policy of any node that is known to throw keys away, else None."""
        return min(self.memory_policies() - {"noeviction"}, default=None)

    def close(self) -> None:
        self._locator.close()

    def _memory_policies(self, client: Any) -> set[str]:
        try:
            return {node.info("memory").get("maxmemory_policy", "noeviction") for node in primaries(client)}
        except ResponseError as error:
            if not self._warned_of_info:
                self._warned_of_info = True
                log.warning(
                    "Redis at %s refused INFO (%s), so nothing checks that its maxmemory-policy is "
                    "noeviction; see to that yourself, or allow the user +info",
                    *(self.address, error),
                )
            return set()

    def _run(self, send: Callable[[Any], _Reply], *, again: bool = True) -> _Reply:
        client = None
        try:
            return send(client := self._locator.client())
        except FAILURES as error:
            if client is not None and may_have_moved(error):
                self._locator.look_again(client, error)
            # After a failover the address leads to the new primary, but open connections stay with the old.
            if not (again and is_from_replica(error)):
                raise StoreUnavailable(f"Redis at {self.address} {explained(error)}") from None
        return self._run(send, again=False)


def _evaluated(client: Any, calls: Sequence[Call]) -> list[Any]:
    replies = _pipelined(client, [("EVALSHA", call.script.sha, *_operands(call)) for call in calls])
    return [
        client.execute_command("EVAL", call.script.source, *_operands(call))
        if isinstance(reply, NoScriptError)
        else _raised(reply)
        for call, reply in zip(calls, replies, strict=True)
    ]


def _operands(call: Call) -> Command:
    return (len(call.keys), *call.keys, *call.arguments)


def _pipelined(client: Any, commands: Sequence[Command]) -> list[Any]:
    """Each command's reply, or the error with which Redis refused it."""
    return (_through_cluster if isinstance(client, RedisCluster) else _exchanged)(client, commands)


def _through_cluster(client: Any, commands: Sequence[Command]) -> list[Any]:
    if len(commands) == 1:
        try:
            return [client.execute_command(*commands[0])]
        except ResponseError as error:
            return [error]
    pipeline = client.pipeline(transaction=False)
    for command in commands:
        pipeline.execute_command(*command)
    return list(pipeline.execute(raise_on_error=False))


def _exchanged(client: Any, commands: Sequence[Command]) -> list[Any]:
    """`_pipelined` for one server. A pipeline of redis-py makes several Python calls for each argument."""
    packed = memoryview(b"".join(map(_packed, map(tuple, commands))))
    link, replies = client.connection_pool.get_connection(), []
    try:
        link.send_packed_command(
            [packed[at : at + _SENT_AT_ONCE] for at in range(0, len(packed), _SENT_AT_ONCE)]
        )
        for command in commands:
            try:
                replies.append(client.parse_response(link, command[0]))
            except ResponseError as error:
                replies.append(error)
    except BaseException:
        # The replies that are left would go to the next caller.
        link.disconnect()
        raise
    finally:
        client.connection_pool.release(link)
    return replies


def _raised(reply: Any) -> Any:
    if isinstance(reply, Exception):
        raise reply
    return reply
