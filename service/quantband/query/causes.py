"""The cause of an alert, in a sentence."""

import logging

from quantband.query.changes import ChangeOptions, change_at, describe_change
from quantband.query.selection import NotFound, Selection
from quantband.stats.inference.groups import Groups

log = logging.getLogger(__name__)

_WINDOWS = 6
"""A cause is judged by at most so many windows after the moment."""


def sentence_for(selection: Selection, at: float) -> str | None:
    """What `/explain` says of a change that began at or shortly before a moment. None if none is clear.

    One window after the moment is enough. It reads every member's windows, so it may take seconds.
    Raises StoreUnavailable.
    """
    query = ChangeOptions.model_construct(span=_WINDOWS * selection.width)
    try:
        findings = change_at(selection, at, query, Groups.by_labels).search.findings()
    except (NotFound, ValueError) as error:
        log.debug("%s is left unexplained: %s", selection.name, error)
        return None
    return "; ".join(map(describe_change, findings)) or None
