"""Alerts that began together and that one finding of `/explain` accounts for, as one cause each."""

import logging
import threading
from collections import defaultdict
from collections.abc import Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait

from quantband.api.overview.fleet import Fleet, Labels, Raised, common
from quantband.api.overview.states import WORST_FIRST, Body, alert_now, worst
from quantband.query.changes import ChangeOptions, change_at, describe_change
from quantband.query.queries import Queries
from quantband.query.selection import NotFound
from quantband.series.name import parse_name
from quantband.series.selector import selector_text
from quantband.stats.inference.explanation import GroupChange
from quantband.stats.inference.groups import Groups
from quantband.store.errors import StoreUnavailable

log = logging.getLogger(__name__)

_CAUSES, _MEMBERS = 8, 4
_WINDOWS = 6
"""Alerts that begin within so many windows of each other are explained together, by as many after them."""
_PATIENCE_SECONDS = 1.0
_REMEMBERED = 64

Question = tuple[str, float, float]
"""A metric, a moment, and the time after it."""


class Explainer:
    """Thread-safe. A search of many series takes seconds, so it runs aside, and a page waits only briefly."""

    def __init__(self, queries: Queries) -> None:
        self._queries = queries
        self._thread = ThreadPoolExecutor(1, thread_name_prefix="explainer")
        self._asked: dict[Question, Future[list[GroupChange]]] = {}
        self._lock = threading.Lock()

    def findings(self, questions: Sequence[Question]) -> list[list[GroupChange]]:
        """For each, its answer; or until that comes, the last one about the same moment."""
        with self._lock:
            for question in questions:
                if question not in self._asked:
                    self._asked[question] = self._thread.submit(self._search, *question)
            for old in [own for own in self._asked if own not in questions][:-_REMEMBERED]:
                self._asked.pop(old).cancel()
            asked = dict(self._asked)
        wait([asked[question] for question in questions], _PATIENCE_SECONDS)
        done = {
            own[:2]: answer.result()
            for own, answer in asked.items()
            if answer.done() and not answer.cancelled()
        }
        return [done.get(question[:2], []) for question in questions]

    def close(self) -> None:
        self._thread.shutdown(cancel_futures=True)

    def _search(self, metric: str, at: float, span: float) -> list[GroupChange]:
        try:
            selection = self._queries.select(match=selector_text(metric, {}))
            point = change_at(selection, at, ChangeOptions.model_construct(span=span), Groups.by_labels)
            return point.search.findings()
        except (NotFound, ValueError, StoreUnavailable) as error:
            log.debug("the alerts of %s are shown unexplained: %s", metric, error)
            return []


def causes(fleet: Fleet, explainer: Explainer) -> tuple[list[Body], int]:
    """The worst few causes, and how many alerts those leave out."""
    spells = sorted(_spells(fleet), key=lambda spell: min(own.urgency for own in spell[1]))[:_CAUSES]
    # One series alone has nothing to be told apart from.
    asked = [
        at for at, (question, _) in enumerate(spells) if len(fleet.index.by_metric.get(question[0], ())) > 1
    ]
    answers = dict(zip(asked, explainer.findings([spells[at][0] for at in asked]), strict=True))
    groups = [
        (question[0], *group)
        for at, (question, raised) in enumerate(spells)
        for group in _grouped(raised, answers.get(at, []))
    ]
    groups = sorted(groups, key=lambda group: group[1][0].urgency)[:_CAUSES]
    bodies = sorted(
        (_cause(fleet, *group) for group in groups), key=lambda body: WORST_FIRST.index(body["word"])
    )
    return bodies, len(fleet.raised) - sum(len(group[1]) for group in groups)


def _spells(fleet: Fleet) -> Iterator[tuple[Question, list[Raised]]]:
    """Each metric's alerts, apart where they began far apart."""
    by_metric = defaultdict(list)
    for raised in sorted(fleet.raised, key=lambda own: own.alert.began):
        by_metric[parse_name(raised.name)[0], raised.stale].append(raised)
    for (metric, _), rest in by_metric.items():
        name = fleet.index.by_metric.get(metric, [rest[0].name])[0]
        width = fleet.service.store.options.profiles(name).window
        while rest:
            began = rest[0].alert.began
            own = [raised for raised in rest if raised.alert.began <= began + _WINDOWS * width]
            rest = rest[len(own) :]
            yield (metric, began, min(max((fleet.now - began) // width + 1, 1), _WINDOWS) * width), own


def _grouped(
    raised: Sequence[Raised], findings: Sequence[GroupChange]
) -> Iterator[tuple[list[Raised], list[GroupChange]]]:
    """The alerts of each finding, the widest first, with it and the narrower ones; last, all the others."""
    rest = sorted(raised, key=lambda own: own.urgency)
    labels = {own.name: parse_name(own.name)[1] for own in raised}

    def under(found: GroupChange, among: Sequence[Raised]) -> list[Raised]:
        return [own for own in among if found.labels.items() <= labels[own.name].items()]

    for found in sorted(findings, key=lambda own: -len(under(own, raised))):
        if own := under(found, rest):
            yield own, [found, *(other for other in findings if other is not found and under(other, own))]
            taken = set(map(id, own))
            rest = [other for other in rest if id(other) not in taken]
    if rest:
        yield rest, []


def _cause(fleet: Fleet, metric: str, raised: list[Raised], findings: list[GroupChange]) -> Body:
    index = fleet.index
    labels: Labels = findings[0].labels if findings else common([parse_name(own.name)[1] for own in raised])
    everyone = index.shared_labels(index.by_metric.get(metric, ()))
    telling = {key: value for key, value in labels.items() if key not in everyone}
    alerts = [alert_now(fleet, own) for own in raised[:_MEMBERS]]
    (group,) = fleet.groups([index.having(metric, labels)])
    return {
        "metric": metric,
        "labels": telling,
        "match": selector_text(metric, telling),
        "word": worst([alert["word"] for alert in alerts]),
        "findings": [{"summary": describe_change(found), "p_value": found.p_value} for found in findings[:3]],
        "since": min(own.alert.since for own in raised),
        "alerting": len({own.name for own in raised if not own.is_pool}),
        "of": group.running,
        "alerts": [alert | {"labels": parse_name(alert["series"])[1]} for alert in alerts],
        "more": len(raised) - len(alerts),
        "shared": everyone | dict(labels),
    }
