"""From `quantband demo`, with no kernel compiled, to the first alert in its terminal, beside the release."""

import sys
import tempfile
import time

import numpy as np

from benchmarks.speed.rig import RELEASE, Rig, source, spread
from tests.support.processes import COMMAND, Process
from tests.support.waiting import wait_until


def first_alert(rig: Rig, commit: str | None = None) -> float:
    with tempfile.TemporaryDirectory() as kernels:
        python = "env", f"PYTHONPATH={source(commit)}", f"NUMBA_CACHE_DIR={kernels}", sys.executable
        began, demo = time.perf_counter(), Process(rig.folder, "demo", command=(*python, *COMMAND[1:]))
        try:
            wait_until(lambda: "FIRING" in demo.log, 600, every=0.1, what=lambda: f"an alert:\n{demo.log}")
            return time.perf_counter() - began
        finally:
            demo.stop()


def run(rig: Rig, rounds: int = 5) -> None:
    seconds = []
    for _ in range(rounds):
        seconds.append([first_alert(rig, commit) for commit in (None, RELEASE)])
        print("  {:.1f} s against {:.1f} s".format(*seconds[-1]), flush=True)
    ours, theirs = np.transpose(seconds)
    print(
        f"a first start, to the demo's first alert: {spread(ours, '.1f')} s, "
        f"{spread(ours / theirs, '.2f')} of {RELEASE}'s time"
    )
