"""A batch of observations, sorted into what each bucket's append needs. Columns only: no loop over rows."""

import itertools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from quantband.series.observations import Observations, Outcome
from quantband.series.records import Kind, Records, Sources
from quantband.series.roles import Roles
from quantband.stats.arrays import Flags, Ints
from quantband.store.keys import BUCKETS, Keys, bucket_of

_REMEMBERED = 250_000


class Places(NamedTuple):
    """Of some series, in their order."""

    buckets: NDArray[np.uint8]
    have_failed: Flags
    """By their labels."""
    keys: NDArray[np.object_]
    """Those of each one's state and tail."""


@dataclass(frozen=True, slots=True)
class BucketRows:
    """One bucket's share of a batch."""

    keys: list[bytes]
    """The state and tail keys of each series in turn."""
    extents: bytes
    """For each series four doubles: where its rows end, their number, its oldest and its newest time."""
    rows: bytes


class Packer:
    """Remembers each series' bucket and keys, within a bound, as they are slow to make."""

    def __init__(self, keys: Keys, roles: Roles) -> None:
        self._keys, self._roles = keys, roles
        self._places: dict[str, tuple[int, bool, bytes, bytes]] = {}

    def places(self, names: list[str]) -> Places:
        if len(self._places) > _REMEMBERED:
            self._places = {}
        known = self._places
        for name in itertools.filterfalse(known.__contains__, names):
            state, tail = self._keys.several(name, ("state", "tail"))
            known[name] = bucket_of(name), bool(self._roles.has_failed(name)), state, tail
        buckets, failed, *keys = zip(*map(known.__getitem__, names), strict=True) if names else [()] * 4
        return Places(np.array(buckets, np.uint8), np.array(failed, np.bool_), np.array(keys, object).T)

    def pack(self, observations: Observations, sources: Sources, places: Places) -> dict[int, BucketRows]:
        """Split a batch by bucket, keeping each series' rows in their order."""
        if not len(observations):
            return {}
        buckets = places.buckets
        series_order = np.argsort(buckets, kind="stable")
        kinds = _kinds(observations, places.have_failed)
        rows, counts = _grouped(observations, sources, kinds, series_order)

        starts, (packed, sizes) = np.cumsum(counts) - counts, rows.packed()
        edges = np.concatenate([[0], np.cumsum(np.add.reduceat(sizes, starts))])
        bounds = np.searchsorted(buckets[series_order], np.arange(BUCKETS + 1))
        own_ends = edges[1:] - np.repeat(edges[bounds[:-1]], np.diff(bounds))
        oldest, newest = np.minimum.reduceat(rows.times, starts), np.maximum.reduceat(rows.times, starts)
        extents = np.column_stack([own_ends, counts, oldest, newest]).astype("<f8")

        keys, cuts = places.keys[series_order].ravel().tolist(), edges[bounds].tolist()
        return {
            bucket: BucketRows(
                keys[2 * a : 2 * b], extents[a:b].tobytes(), packed[cuts[bucket] : cuts[bucket + 1]]
            )
            for bucket, (a, b) in enumerate(itertools.pairwise(bounds.tolist()))
            if a < b
        }


def _kinds(observations: Observations, failed_by_labels: Flags) -> NDArray[np.uint8] | None:
    """A marked record takes twice the room, so only each series' first known success is marked."""
    series, outcomes = observations.series, observations.outcomes
    if outcomes is None and not failed_by_labels.any():
        return None
    kinds = np.zeros(len(series), np.uint8)
    if outcomes is not None:
        successes = np.flatnonzero(outcomes == Outcome.SUCCEEDED)
        first = np.full(len(failed_by_labels), len(series))
        np.minimum.at(first, series[successes], successes)
        kinds[first[first < len(series)]] = Kind.SUCCEEDED
        kinds[outcomes == Outcome.FAILED] = Kind.FAILED
    kinds[failed_by_labels[series]] = Kind.FAILED
    return kinds


def _grouped(
    observations: Observations, sources: Sources, kinds: NDArray[np.uint8] | None, series_order: Ints
) -> tuple[Records, Ints]:
    """The rows series by series, and how many each has."""
    # NumPy sorts integers of 16 bits or fewer in linear time.
    rank = np.empty(len(series_order), np.min_scalar_type(len(series_order)))
    rank[series_order] = np.arange(len(series_order))
    order = np.argsort(rank[observations.series], kind="stable")
    more = observations.covariates, observations.weights, kinds, observations.scrapes
    rows = Records(observations.times, observations.values, sources, *more)
    return rows[order], np.bincount(observations.series, minlength=len(rank))[series_order]
