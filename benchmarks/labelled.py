"""The default rule on real gauges with labelled anomalies, beside simple detectors on the same values.

QUANTBAND_TEST_DATA=FOLDER python -m benchmarks.labelled

All watch for a rise only. Alerts within an hour of the one before are joined to it. An anomaly is caught if
an alert begins in it, or up to an hour after it. Exits with 1 if the rule misses a target.
"""

import sys
from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.incidents import Trace, columns, data_folder, nab
from quantband.alerts.rules import DAY, DEFAULT_RULE, RuleSet
from quantband.fold.backtest import backtest
from quantband.series.profile import Profile

HOUR = 3600.0
TARGETS = {"ms_latency": (26, 35), "nab": (12, 20)}
"""The fewest anomalies caught, and the most alerts outside them."""


def ms_latency(folder: Path) -> Iterator[Trace]:
    points, spans = defaultdict(list), defaultdict(list)
    for name, *point in zip(
        *columns(folder / "ms_latency/data.csv", "series", "timestamp", "value"), strict=True
    ):
        points[name].append(point)
    for name, start, end in zip(
        *columns(folder / "ms_latency/labels.csv", "series", "start", "end"), strict=True
    ):
        spans[name].append((float(start), float(end)))
    for name, own in points.items():
        yield Trace(*np.array(own, dtype=float).T, spans[name])


def default_rule(trace: Trace) -> np.ndarray:
    events = backtest({"series": (trace.times, trace.values)}, RuleSet((DEFAULT_RULE,)), lambda _: Profile())
    return np.array([event.at for event in events if event.state == "firing"])


def over_a_limit(trace: Trace, memory: float, limit: Callable[[np.ndarray], float]) -> np.ndarray:
    """The times of the values that pass a limit set by those before them, from the second day on."""
    firsts, live = np.searchsorted(trace.times, trace.times - memory), trace.times >= trace.times[0] + DAY
    over = [
        at
        for at in np.flatnonzero(live)
        if firsts[at] < at and trace.values[at] > limit(trace.values[firsts[at] : at])
    ]
    return trace.times[over]


DETECTORS = {
    "Quantband's default rule": default_rule,
    "mean + 3σ of 26 hours": partial(over_a_limit, memory=26 * HOUR, limit=lambda x: x.mean() + 3 * x.std()),
    "mean + 5σ of 7 days": partial(over_a_limit, memory=7 * DAY, limit=lambda x: x.mean() + 5 * x.std()),
    "the maximum of 7 days, plus 10%": partial(over_a_limit, memory=7 * DAY, limit=lambda x: 1.1 * x.max()),
    "the maximum of 7 days, plus half its distance from the median": partial(
        over_a_limit, memory=7 * DAY, limit=lambda x: 1.5 * x.max() - np.median(x) / 2
    ),
}


def score(trace: Trace, alerts: np.ndarray) -> tuple[int, int]:
    """The anomalies caught, and the alerts outside them."""
    begins = alerts[np.diff(alerts, prepend=-np.inf) > HOUR]
    inside = np.array(
        [(start <= begins) & (begins <= end + HOUR) for start, end in trace.incidents], dtype=bool
    )
    inside = inside.reshape(len(trace.incidents), len(begins))
    return int(inside.any(axis=1).sum()), int((~inside.any(axis=0)).sum())


def totals(traces: list[Trace], detector: Callable[[Trace], np.ndarray]) -> list[int]:
    return np.sum([score(trace, detector(trace)) for trace in traces], axis=0).tolist()


def main() -> int:
    data = {"ms_latency": list(ms_latency(data_folder())), "nab": list(nab(data_folder()))}
    labels = {name: sum(len(trace.incidents) for trace in traces) for name, traces in data.items()}
    print(
        "| detector |",
        " | ".join(f"`{name}`: caught of {labels[name]} | alerts outside" for name in data),
        "|",
    )
    print("|---" + "|--:" * 4 + "|")
    missed = False
    for title, detector in DETECTORS.items():
        results = {name: totals(traces, detector) for name, traces in data.items()}
        print(
            f"| {title} |",
            " | ".join(f"{caught} | {outside}" for caught, outside in results.values()),
            "|",
            flush=True,
        )
        if detector is default_rule:
            missed = any(
                results[name][0] < least or results[name][1] > most for name, (least, most) in TARGETS.items()
            )
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
