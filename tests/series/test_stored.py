"""Damaged and newer state is refused, never misread."""

import struct
import zlib

import msgspec
import pytest

from quantband.series.profile import Profile
from quantband.series.records import Records
from quantband.series.state import SeriesState
from quantband.series.stored import dump_state, load_state
from quantband.series.windows import WindowCurve
from quantband.stats.errors import UnreadableState
from tests.support.streams import fold, rows

STORED = dump_state(fold(SeriesState(), rows([1, 2, 400]), Profile()))


def test_every_flipped_byte_and_every_cut_is_noticed():
    for at in range(len(STORED)):
        for damaged in (STORED[:at], STORED[:at] + bytes([STORED[at] ^ 0x40]) + STORED[at + 1 :]):
            with pytest.raises(UnreadableState):
                load_state(damaged)


@pytest.mark.parametrize("change", [{"windows": [2, []]}, {"novel": [1, b""]}])
def test_a_newer_or_unknown_section_is_named(change):
    body = msgspec.msgpack.encode(msgspec.msgpack.decode(STORED[10:]) | change)
    with pytest.raises(UnreadableState, match=f"{next(iter(change))}.*newer Quantband"):
        load_state(STORED[:6] + struct.pack("<I", zlib.crc32(body)) + body)


@pytest.mark.parametrize("garbage", [b"\xff" * 7, b"\xff" * 40])
def test_garbage_is_neither_a_tail_nor_a_closed_window(garbage):
    for kind in (Records, WindowCurve):
        with pytest.raises(UnreadableState):
            kind.from_bytes(garbage)
