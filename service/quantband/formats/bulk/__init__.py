"""The fast paths: whole batches of the commonest messages, decoded in columns.

Each takes only messages that are plainly good, and gives no reasons. What they leave goes to the general
parsers, which would have read the rest to the same result. Their rows have no names yet: they refer to
`Batch.indexes`.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from quantband.formats.batch import Batch
from quantband.formats.bulk import lines, loose, mapped, points, spans
from quantband.formats.source import Source
from quantband.series.observations import Observations

_BY_FIRST_BYTE = {b"{": (points, loose, mapped, lines, spans), b"\n": (spans, points, loose, mapped, lines)}
_OTHERWISE = (lines, points, loose, mapped, spans)


def read(
    payloads: Sequence[bytes], keys: Sequence[bytes | None], source: Source, batch: Batch
) -> tuple[Observations | None, list[int]]:
    """The rows of the messages that a fast path takes, and the indexes of all the others."""
    found: list[Observations] = []
    left, own = np.arange(len(payloads)), payloads
    if not payloads:
        return None, []
    if max(map(len, payloads)) > (largest := batch.limits.max_message_bytes):
        own = [payload if len(payload) <= largest else b"" for payload in payloads]

    def key_of(at: int) -> bytes | None:
        return keys[int(left[at]) if found else at]

    for path in _BY_FIRST_BYTE.get(payloads[0][:1], _OTHERWISE):
        rows = path.read(own, key_of, source, batch)
        if not rows:
            continue
        rest = np.ones(len(left), np.bool_)
        rest[rows.messages] = False
        if not (found or rest.any()):
            return rows, []
        found.append(replace(rows, messages=left[rows.messages]))
        left, own = left[rest], [own[at] for at in rest.nonzero()[0].tolist()]
        if not own:
            break
    return Observations.stack(found, []) if found else None, left.tolist()
