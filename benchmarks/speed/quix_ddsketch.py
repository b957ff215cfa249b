"""Quix Streams with a DDSketch for each series in plain memory. It runs in an environment of its own.

python quix_ddsketch.py BOOTSTRAP TOPIC MESSAGES prints messages a second, after the first third.
"""

import sys
import time
from collections import defaultdict

from ddsketch import DDSketch
from quixstreams import Application


def main(bootstrap: str, topic: str, messages: int) -> None:
    app = Application(
        bootstrap, consumer_group=f"quix-{time.time_ns()}", auto_offset_reset="earliest", loglevel="ERROR"
    )
    sketches, seen, marks = defaultdict(DDSketch), 0, []

    def add(row: dict) -> None:
        nonlocal seen
        sketches[row["series"]].add(row["value"])
        seen += 1
        if seen in (messages // 3, messages):
            marks.append(time.perf_counter())

    app.dataframe(app.topic(topic)).update(add)
    app.run(count=messages, timeout=60, collect=False)
    print((messages - messages // 3) / (marks[1] - marks[0]))


if __name__ == "__main__":
    main(sys.argv[1], sys.argv[2], int(sys.argv[3]))
