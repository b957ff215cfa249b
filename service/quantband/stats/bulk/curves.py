"""The curves of many stored streams at once."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from quantband.stats.arrays import Floats, stored_levels
from quantband.stats.bulk import kernel
from quantband.stats.bulk.fields import Table, record_of
from quantband.stats.sample import dependence, merging
from quantband.stats.sample.blocks import Blocks
from quantband.stats.sample.curve import Curve
from quantband.stats.sample.dependence import Dependence, measure
from quantband.stats.sample.summary import DECIMALS, Summary

Stored = tuple[bytes, bytes]
"""A stream's bytes, and those of the float64 values that it is yet to take."""


def curves_of(runs: Sequence[Sequence[Stored]]) -> list[list[Curve]]:
    """For each run of one stream its curve, and for two consecutive ones their curves and then that of both.

    They have no replicates. A run that this path does not take, such as a damaged one, gets none.
    """
    tables, places = defaultdict[bytes, Table](Table), defaultdict[bytes, list[int]](list)
    for place, run in enumerate(runs):
        records = [record for stored in run if (record := record_of(*stored))]
        if 0 < len(records) == len(run) <= 2 and (levels := records[0].levels) == records[-1].levels:
            places[levels].append(place)
            tables[levels].add(records[0], run[0][1], False)
            if len(run) == 2:
                tables[levels].add(records[1], run[1][1], True)
    found: list[list[Curve]] = [[] for _ in runs]
    for levels, table in tables.items():
        try:
            rows = _curves(table, stored_levels(levels))
            for place in places[levels]:
                found[place] = [next(rows)] if len(runs[place]) == 1 else _pair(rows)
        except ValueError:
            continue
    return found


def _curves(table: Table, levels: Floats) -> Iterator[Curve]:
    for row, is_uneven in kernel.curves(*table.arrays(), levels):
        knots, decimals, estimate, errors, blocks, autocorrelation, sizes, counts = row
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
