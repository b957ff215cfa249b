"""The groups of series that a search for a change tries, and each one's share of the error rate."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Self

import numpy as np
from scipy import sparse

from quantband.stats.arrays import Floats
from quantband.stats.inference.panel import Panel

MOST_GROUPS = 20_000


@dataclass(frozen=True, slots=True, eq=False)
class Groups:
    """The first is all the series. No two have the same members, and each has its shortest name."""

    labels: Sequence[dict[str, str]]
    members: sparse.csr_array
    """Ones, by group and series."""
    shares: Floats
    """Each label and each pair of labels has an equal part, which its values share. They add up to 1."""

    @classmethod
    def whole(cls, panel: Panel) -> Self:
        return cls([{}], sparse.csr_array(np.ones((1, len(panel.labels)))), np.ones(1))

    @classmethod
    def by_labels(cls, panel: Panel) -> Self:
        """Every value of a label, and of a pair of labels. Raises ValueError if those are too many."""
        named: dict[tuple[int, ...], dict[str, str]] = {}
        shares: list[float] = []
        for keys in _key_sets(panel):
            rows: dict[tuple[str, ...], list[int]] = {}
            for row, own in enumerate(panel.labels):
                if all(key in own for key in keys):
                    rows.setdefault(tuple(own[key] for key in keys), []).append(row)
            known = len(named)
            for values, own_rows in rows.items():
                named.setdefault(tuple(own_rows), dict(zip(keys, values, strict=True)))
            shares += [1 / (len(named) - known) for _ in range(known, len(named))]
            if len(named) > MOST_GROUPS:
                raise ValueError(f"the labels make over {MOST_GROUPS} groups to search; match fewer series")
        columns, edges = np.concatenate(list(named)), np.cumsum([0, *map(len, named)])
        members = sparse.csr_array((np.ones(len(columns)), columns, edges), (len(named), len(panel.labels)))
        return cls(list(named.values()), members, np.array(shares) / sum(shares))

    def marks(self, groups: Sequence[int]) -> Floats:
        """The rows of `members` for some groups."""
        rows: Floats = self.members[list(groups)].toarray()
        return rows


def _key_sets(panel: Panel) -> Iterator[tuple[str, ...]]:
    """No key, each key, and each pair that some series has.

    Coarse labels come first and those of instances last, since a group takes the first name that fits it.
    """
    kinds = {key: len(np.unique(column)) for key, column in zip(panel.keys, panel.codes.T, strict=True)}
    instances = panel.turnover.instances
    keys = sorted((key for key in kinds if kinds[key] > 1), key=lambda key: (key in instances, kinds[key]))
    yield ()
    yield from ((key,) for key in keys)
    coarse = {key for key in keys if kinds[key] < len(panel.labels)}
    together = {tuple(sorted(coarse.intersection(own))) for own in panel.labels}
    yield from sorted({pair for own in together for pair in combinations(own, 2)})
