"""A series' state as bytes: a header with a version and a checksum, then named, versioned sections.

A section that this version does not know makes the whole state unreadable. Folding without it would leave
it out of step with the rest, which is worse than waiting for a newer process.
"""

import math
import struct
from contextlib import suppress
from operator import attrgetter
from typing import Any, Literal

import msgspec
from msgspec.structs import asdict, astuple

from quantband.series.conditional import ConditionalState
from quantband.series.hindsight import Hindsight
from quantband.series.records import Records
from quantband.series.state import Look, Scraped, SeriesState
from quantband.series.streams import in_bytes
from quantband.series.tiers import Extent
from quantband.series.traffic import PLAIN, Traffic
from quantband.series.windows import Window, dump_window, load_window
from quantband.stats.codec import checksum_of, unpack
from quantband.stats.errors import UnreadableState

FORMAT_VERSION = 3

_MAGIC = b"QBSS"
_HEADER = struct.Struct("<4sHI")


class _Window(msgspec.Struct, array_like=True):
    start: float
    end: float
    stream: bytes
    waiting_since: float | None
    traffic: Traffic = PLAIN


class _Clock(msgspec.Struct, array_like=True):
    width: float
    oldest: float
    newest: float
    sources: dict[int, float]
    closed_before: float
    late: int
    born: float | None
    watermark: float | None = None
    """Format 1 had none apart from `newest`."""
    leapt_to: float = math.inf
    unplaced: bytes = b""
    """Format 2 had pairs of a time and a value."""
    extent: tuple[tuple[float, ...], tuple[float, ...]] | None = None
    closed_live: tuple[bytes, ...] = ()
    all_before: bytes = b""
    all_traffic: Traffic = PLAIN
    knows_outcomes: bool = False
    live_at: float = -math.inf
    delay: float = 0.0
    scraped: Scraped | None = None
    hindsight: Hindsight = Hindsight()


class _State(msgspec.Struct, forbid_unknown_fields=True):
    """Each section with its version."""

    all: tuple[Literal[1], bytes]
    windows: tuple[Literal[1], list[_Window]]
    looks: tuple[Literal[1], list[tuple[float, bytes]]]
    alerts: tuple[Literal[1], bytes]
    conditional: tuple[Literal[1], bytes]
    clock: tuple[Literal[1], _Clock]


_DECODER = msgspec.msgpack.Decoder(_State)
_SAME_NAMES = attrgetter(*_Clock.__struct_fields__)


def dump_state(state: SeriesState) -> bytes:
    """The stored form of a state."""
    clock = _Clock(*_SAME_NAMES(state))
    clock.sources, clock.extent = dict(state.sources), (state.extent.since, state.extent.until)
    windows = [_Window(w.start, w.end, in_bytes(w.stream), w.waiting_since, w.traffic) for w in state.windows]
    sections = _State(
        (1, in_bytes(state.all)),
        (1, windows),
        (1, [(look.at, dump_window(look.as_it_stood())) for look in state.looks]),
        (1, state.alerts),
        (1, state.conditional.to_bytes()),
        (1, clock),
    )
    body = msgspec.msgpack.encode(sections)
    return _HEADER.pack(_MAGIC, FORMAT_VERSION, checksum_of(body)) + body


def is_current(stored: bytes) -> bool:
    """Whether a state that can be read is in today's format."""
    return bool(_HEADER.unpack_from(stored)[1] == FORMAT_VERSION)


def load_state(stored: bytes) -> SeriesState:
    """Read a state, or raise UnreadableState."""
    body = _body(stored)
    try:
        sections = _DECODER.decode(body)
    except msgspec.DecodeError as error:
        raise UnreadableState(_newer_section(body) or f"its sections are damaged: {error}") from None
    clock = sections.clock[1]
    clock.watermark = clock.newest if clock.watermark is None else clock.watermark
    if clock.unplaced and not is_current(stored):
        clock.unplaced = Records.of(*unpack(clock.unplaced).reshape(-1, 2).T).to_bytes()
    fields: dict[str, Any] = asdict(clock)
    fields["extent"] = Extent(*clock.extent or ())
    return SeriesState(
        all=sections.all[1],
        windows=tuple([Window(*astuple(own)) for own in sections.windows[1]]),
        looks=tuple([Look(at, load_window(seen)) for at, seen in sections.looks[1]]),
        alerts=sections.alerts[1],
        conditional=ConditionalState.from_bytes(sections.conditional[1]),
        **fields,
    )


def _body(stored: bytes) -> memoryview:
    if len(stored) < _HEADER.size or not stored.startswith(_MAGIC):
        raise UnreadableState("it does not begin like a series' state")
    _, version, checksum = _HEADER.unpack_from(stored)
    if version > FORMAT_VERSION:
        raise UnreadableState(
            f"it has format {version}, from a newer Quantband; this one reads {FORMAT_VERSION}"
        )
    body = memoryview(stored)[_HEADER.size :]
    if checksum_of(body) != checksum:
        raise UnreadableState("its checksum is wrong")
    return body


def _newer_section(body: memoryview) -> str | None:
    with suppress(msgspec.DecodeError):
        sections = msgspec.msgpack.decode(body, type=dict[str, tuple[int, msgspec.Raw]])
        for name, (version, _) in sections.items():
            if version > 1 or name not in _State.__struct_fields__:
                return f"its section {name!r} has version {version}, from a newer Quantband"
    return None
