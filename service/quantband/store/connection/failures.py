"""What redis-py's errors mean, for the connection and for whoever reads the log."""

import re

import redis
from redis.exceptions import (
    ClusterError,
    MasterDownError,
    MovedError,
    NoPermissionError,
    OutOfMemoryError,
    ReadOnlyError,
    RedisClusterException,
)

from quantband.store.errors import disk_trouble

FAILURES = (redis.RedisError, RedisClusterException, OSError)
_NOT_PERSISTED = re.compile(r"MISCONF (?:Errors writing to the AOF file: )?(.*?)(?: script: |$)")


def is_from_replica(error: Exception) -> bool:
    """Before version 7, Redis wraps the errors of a script's commands in one of its own."""
    return isinstance(error, ReadOnlyError | MasterDownError) or "-READONLY " in str(error)


def may_have_moved(error: Exception) -> bool:
    """False if the right server answered, and refused."""
    refused = isinstance(error, redis.ResponseError) and not isinstance(error, ClusterError | MovedError)
    return not refused or is_from_replica(error)


def explained(error: Exception) -> str:
    """The rest of a sentence that begins with the server."""
    if isinstance(error, OutOfMemoryError) or "used memory > 'maxmemory'" in str(error):
        return "is out of memory; raise its maxmemory, or delete series"
    if found := _NOT_PERSISTED.search(str(error)):
        return f"cannot write to its disk: {disk_trouble(found[1])}"
    if isinstance(error, redis.AuthenticationError):
        return "refused the user name or password; check QUANTBAND_REDIS_URL"
    if isinstance(error, redis.BusyLoadingError):
        return "is still loading its data"
    if is_from_replica(error):
        return "is a read-only replica; unless a failover is under way, give QUANTBAND_REDIS_URL the primary"
    if isinstance(error, MovedError):
        return "is in a Cluster, but did not list its nodes; allow the user +cluster|slots"
    cause = str(error).partition(" : <")[0].rstrip(".")[:300]
    if isinstance(error, NoPermissionError) or "The user executing the script" in cause:
        return f"refused a command: {cause}; docs/operations.md has the ACL that Quantband needs"
    return (
        f"refused a command: {cause}"
        if isinstance(error, redis.ResponseError)
        else f"is unreachable: {cause}"
    )
