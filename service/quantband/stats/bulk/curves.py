"""The bands and curves of many stored streams at once."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from quantband.stats.arrays import Floats, stored_levels
from quantband.stats.bulk import fields, kernel
from quantband.stats.bulk.fields import Table, record_of
from quantband.stats.critical import critical_value
from quantband.stats.sample import dependence, merging
from quantband.stats.sample.blocks import Blocks
from quantband.stats.sample.curve import Curve
from quantband.stats.sample.dependence import Dependence, measure
from quantband.stats.sample.ranks import band_ranks
from quantband.stats.sample.summary import DECIMALS, Summary

_ALPHA = 0.05

Stored = tuple[bytes, bytes]
"""A stream's bytes, and those of the float64 values that it is yet to take."""


class FlatBand(NamedTuple):
    """A curve's 95% band."""

    levels: bytes
    values: int
    numbers: list[float]
    """The estimate at each level, then the lower edges, then the upper ones."""

    @classmethod
    def of(cls, curve: Curve) -> "FlatBand":
        lower, upper = curve.edges(critical_value(curve.levels, _ALPHA))
        return cls(
            curve.levels.tobytes(), curve.count, curve.estimate.tolist() + lower.tolist() + upper.tolist()
        )


Read = tuple[FlatBand, Sequence[Curve]]


def read_runs(runs: Sequence[Sequence[Stored]], with_curves: Sequence[bool]) -> list[Read | None]:
    """The band of each run of one stream, or of two consecutive ones, and its curves if they are asked for.

    Those are each stream's and then that of both. They have no replicates, and only the last is sure to have
    its dependence. A run that this path does not take, such as a damaged one, gets None.
    """
    tables, places = defaultdict[bytes, Table](Table), defaultdict[bytes, list[int]](list)
    for place, run in enumerate(runs):
        records = [record for stored in run if (record := record_of(*stored))]
        if 0 < len(records) == len(run) <= 2 and (levels := records[0].levels) == records[-1].levels:
            places[levels].append(place)
            for record, (_, more) in zip(records, run, strict=True):
                tables[levels].add(record, more)
    found: dict[int, Read] = {}
    for levels, own in places.items():
        with suppress(ValueError):
            read = _read(
                tables[levels], levels, [len(runs[at]) for at in own], [with_curves[at] for at in own]
            )
            found.update(zip(own, read, strict=True))
    return list(map(found.get, range(len(runs))))


def _read(table: Table, key: bytes, lengths: list[int], with_curves: list[bool]) -> Iterator[Read]:
    arrays, levels = table.arrays(), stored_levels(key)
    counts = np.add.reduceat(fields.counts(*arrays[:2]), np.cumsum(lengths) - lengths)
    (sizes, places), critical = np.unique(counts, return_inverse=True), critical_value(levels, _ALPHA)
    if sizes[0] < 1:
        raise ValueError("a stream is empty")
    runs = np.column_stack([lengths, with_curves, places])
    bands, rows = kernel.read(arrays, runs, levels, critical, band_ranks(levels, sizes, critical))
    curves, flat = _curves(rows, levels), bands.reshape(len(runs), -1).tolist()
    for length, is_asked, count, numbers in zip(lengths, with_curves, counts.tolist(), flat, strict=True):
        if math.isnan(numbers[0]) or is_asked:
            own = [next(curves)] if length == 1 else _pair(curves)
            yield FlatBand.of(own[-1]) if math.isnan(numbers[0]) else FlatBand(key, int(count), numbers), own
        else:
            yield FlatBand(key, int(count), numbers), ()


def _curves(rows: list[tuple[kernel.Found, bool]], levels: Floats) -> Iterator[Curve]:
    for (knots, decimals, estimate, errors, blocks, autocorrelation, sizes, counts), is_uneven in rows:
        summary, in_time = Summary(knots, DECIMALS[decimals]), Blocks(sizes, counts)
        own, drifting = measure(in_time, autocorrelation) if is_uneven else (Dependence(in_time), False)
        yield Curve(levels, estimate, errors, blocks, autocorrelation, summary, drifting, None, own)


def _pair(rows: Iterator[Curve]) -> list[Curve]:
    """The whole is no less dependent than its parts, as in `measure_merged`."""
    *parts, whole = next(rows), next(rows), next(rows)
    if parts[0].drifting or parts[1].drifting or any(own.dependence.is_measurable for own in parts):
        effects, counts = np.array([own.dependence.effects for own in parts]), [own.count for own in parts]
        least = np.maximum(whole.dependence.effects, dependence._weighted_medians(effects, np.array(counts)))
        drifting = whole.drifting or merging._parts_drift(parts, "consecutive")
        whole = replace(whole, drifting=drifting, dependence=Dependence(whole.dependence.blocks, least))
    return [*parts, whole]


def with_known(whole: Curve, first: Curve, second: Curve) -> Curve:
    """The curve of a pair, with the dependence that its parts have since been told of."""
    if first.dependence.known == second.dependence.known == 1:
        return whole
    known = 1 + sum((own.dependence.known - 1) * own.count for own in (first, second)) / whole.count
    return replace(
        whole, dependence=Dependence(whole.dependence.blocks, whole.dependence.effects, known=known)
    )
