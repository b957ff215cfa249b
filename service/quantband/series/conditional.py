"""What a series keeps of the observations that carry a covariate. Pure: no clock, no I/O."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import msgspec
import numpy as np

from quantband.series.records import Records
from quantband.series.report import Span
from quantband.stats.codec import seal, unsealed
from quantband.stats.inference.conditional import ConditionalStream
from quantband.stats.inference.design_points import Design

_TAG = b"QBSC"


@dataclass(frozen=True, slots=True)
class ConditionalState:
    """Every value with a covariate, late or not, since the design was set. The default has none yet."""

    asked: Design = field(default_factory=Design)
    """The profile's design when the stream began; it may have left the points to the data."""
    stored: bytes = b""
    """The stream stays in bytes until it is needed, as it is several times the size of a plain one."""
    oldest: float = math.inf
    newest: float = -math.inf

    def add(
        self, rows: Records, design: Design, levels: Sequence[float], replicates: int
    ) -> "ConditionalState":
        """Take the rows that have a covariate. Any split of the same rows into calls gives the same state.

        Old values cannot be moved to new windows, so a profile that sets another design starts afresh.
        One that sets none, as on a replica that has the old configuration still, changes nothing.
        """
        if rows.covariates is None or np.isnan(rows.covariates).all():
            return self
        state = self if design in (self.asked, Design()) else ConditionalState(design)
        if state.stored:
            stream = state.stream()
        else:
            stream = ConditionalStream(design.points, design.bandwidths, levels, replicates=replicates)
        taken = ~np.isnan(rows.covariates)
        stream.update(rows.values[taken], rows.covariates[taken])
        times = rows.times[taken]
        oldest, newest = min(state.oldest, float(times.min())), max(state.newest, float(times.max()))
        return ConditionalState(state.asked, stream.to_bytes(), oldest, newest)

    @property
    def span(self) -> Span:
        return Span("all", self.oldest, self.newest)

    def stream(self) -> ConditionalStream:
        """A copy to read from, if `stored` has anything. Raises UnreadableState if that is damaged."""
        return ConditionalStream.from_bytes(self.stored)

    def to_bytes(self) -> bytes:
        """Empty for a series without covariates, which so pays nothing."""
        return seal(_TAG, _Record(self.asked, self.stored, self.oldest, self.newest)) if self.stored else b""

    @classmethod
    def from_bytes(cls, data: bytes) -> "ConditionalState":
        """Raises UnreadableState if `data` is damaged or of a newer format."""
        if not data:
            return NO_COVARIATES
        with unsealed(_TAG, data, _Record, "conditional state") as record:
            return cls(record.asked, record.stored, record.oldest, record.newest)


NO_COVARIATES = ConditionalState()


class _Record(msgspec.Struct, array_like=True):
    asked: Design
    stored: bytes
    oldest: float
    newest: float
