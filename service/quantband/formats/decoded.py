"""What a batch of messages held, and how such batches are cut and joined."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from quantband.formats.reasons import Reject
from quantband.series.observations import Observations
from quantband.stats.arrays import Ints


class GivenUnits(NamedTuple):
    """For each row that has a unit: its message, and its series and that unit as a pair."""

    messages: Ints
    pairs: NDArray[np.object_]


NO_UNITS = GivenUnits(np.empty(0, np.int64), np.empty(0, object))


@dataclass(frozen=True, slots=True)
class Decoded:
    """Rows and rejects both name their message by its index in the batch."""

    observations: Observations
    rejects: list[Reject]
    """Faulty input, in the order of the messages. One message may have several."""
    skipped: list[Reject]
    """Sound input that is not a sample, or that a rule dropped; summed by message and reason."""
    given_units: GivenUnits

    def tidied(self) -> "Decoded":
        """With each series that has rows named once, and no other."""
        return replace(self, observations=Observations.join([self.observations]))

    def renumbered(self, indexes: Ints) -> "Decoded":
        """The same, with message i called `indexes[i]`."""

        def moved(rejects: list[Reject]) -> list[Reject]:
            return [replace(reject, message=int(indexes[reject.message])) for reject in rejects]

        observations = replace(self.observations, messages=indexes[self.observations.messages])
        given = self.given_units._replace(messages=indexes[self.given_units.messages])
        return Decoded(observations, moved(self.rejects), moved(self.skipped), given)

    def select(self, keep: NDArray[np.bool_]) -> "Decoded":
        """What some of the messages held. A series has the last unit that one of those gave."""
        messages, pairs = self.given_units
        given = GivenUnits(messages[keep[messages]], pairs[keep[messages]])
        rows = self.observations.select(keep[self.observations.messages])
        units = dict(given.pairs.tolist())
        return Decoded(
            replace(rows, units={name: units[name] for name in units.keys() & rows.names}),
            [reject for reject in self.rejects if keep[reject.message]],
            [reject for reject in self.skipped if keep[reject.message]],
            given,
        ).renumbered(np.cumsum(keep) - 1)

    @classmethod
    def join(cls, parts: Sequence["Decoded"], lengths: Sequence[int]) -> "Decoded":
        """One batch of several in a row, which had so many messages each."""
        if len(parts) == 1:
            return parts[0].tidied()
        bounds = itertools.pairwise(itertools.accumulate(lengths, initial=0))
        moved = [part.renumbered(np.arange(*own)) for part, own in zip(parts, bounds, strict=True)]
        return cls(
            Observations.join([part.observations for part in moved]),
            [reject for part in moved for reject in part.rejects],
            [reject for part in moved for reject in part.skipped],
            GivenUnits(*map(np.concatenate, zip(*(part.given_units for part in moved), strict=True))),
        )
