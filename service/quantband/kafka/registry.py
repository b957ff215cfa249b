"""Schemas from a Confluent Schema Registry, each asked for once. It needs the extra `avro`."""

import re
import time
from collections.abc import Iterator, Mapping
from typing import Any

from confluent_kafka import schema_registry

from quantband.formats.reasons import Reason, Unusable
from quantband.formats.wrapped.avro import AvroReader
from quantband.formats.wrapped.frames import RegistryUnavailable, Schema

# The worker tries again by itself, and has other partitions to read meanwhile.
_DEFAULTS = {"timeout": 3, "max.retries": 0}
_NOT_FOUND = frozenset({40401, 40402, 40403})
"""The registry's own codes for a subject, a version and a schema. A 404 from a proxy has none."""
_REFUSED_SECONDS = 10.0
_REMEMBERED = 10_000


class SchemaRegistry:
    """Threads may share one: a race costs no more than asking twice."""

    def __init__(self, options: Mapping[str, Any], max_nesting: int) -> None:
        """`options` are those of confluent-kafka's client. Raises ValueError; connects to nothing."""
        self._address = re.sub(r"//[^/]*@", "//", str(options.get("url")))
        try:
            self._client = schema_registry.SchemaRegistryClient({**_DEFAULTS, **options})
        except (ValueError, TypeError, OSError) as error:
            raise ValueError(f"the schema registry's client refuses its options: {error}") from None
        self._max_nesting = max_nesting
        self._schemas: dict[int, Schema] = {}
        self._refused: dict[int, tuple[float, str]] = {}
        self._outage = (0.0, "")

    def known(self, schema_id: int) -> Schema | None:
        return self._schemas.get(schema_id)

    def fetch(self, schema_id: int) -> Schema:
        """Raises RegistryUnavailable or Unusable, and for a while after raises it again without asking."""
        began = time.monotonic()
        until, why = self._refused.get(schema_id, (0.0, ""))
        if began < until:
            raise Unusable(Reason.UNKNOWN_SCHEMA, why)
        until, why = self._outage
        if began < until:
            raise RegistryUnavailable(why)
        if len(self._schemas) + len(self._refused) > _REMEMBERED:
            self._schemas, self._refused = {}, {}
        try:
            schema = self._schemas[schema_id] = self._ask(schema_id)
        except Unusable as problem:
            self._refused[schema_id] = began + _REFUSED_SECONDS, problem.detail
            raise
        except RegistryUnavailable as error:
            # A registry that hangs then takes at most a fifth of the caller's time.
            self._outage = began + max(5 * (time.monotonic() - began), 0.5), str(error)
            raise
        return schema

    def _ask(self, schema_id: int) -> Schema:
        try:
            found = self._client.get_schema(schema_id)
            if (found.schema_type or "AVRO") != "AVRO":
                return Schema(str(found.schema_type))
            references = list(self._references(found, set()))
        except schema_registry.SchemaRegistryError as error:
            if error.error_code in _NOT_FOUND:
                raise Unusable(
                    Reason.UNKNOWN_SCHEMA,
                    f"the registry at {self._address} lacks the schema {schema_id}, or one that it names; "
                    "use the producer's registry",
                ) from None
            raise self._unavailable(f"it answers {error.http_status_code}") from None
        except Exception as error:
            # Those of its HTTP library, and whatever an answer of another shape causes.
            raise self._unavailable(type(error).__name__) from None
        return Schema("AVRO", AvroReader(found.schema_str or "", references, self._max_nesting).read)

    def _references(self, schema: schema_registry.Schema, seen: set[str | None]) -> Iterator[str]:
        for reference in schema.references or ():
            if reference.name not in seen:
                seen.add(reference.name)
                named = self._client.get_version(
                    reference.subject or "", reference.version or "latest"
                ).schema
                yield from self._references(named, seen)
                yield named.schema_str or ""

    def _unavailable(self, cause: str) -> RegistryUnavailable:
        return RegistryUnavailable(f"the schema registry at {self._address} is unavailable: {cause}")
