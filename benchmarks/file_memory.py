"""The peak memory of `quantband analyze` on a file, and on one ten times as long.

python -m benchmarks.file_memory [--rows 1000000] [--kind csv]

Exits with 1 if the longer file takes over 1.5 times the memory.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from tqdm import trange

LARGEST_RATIO = 1.5
LINES = {
    "csv": "{time},page{page},{value}\n",
    "jsonl": '{{"series": "page{page}", "value": {value}, "timestamp": {time}}}\n',
    "influx": "latency,page={page} value={value} {time}000000\n",
}
_STEP = 50_000


def write(path: Path, kind: str, rows: int) -> None:
    rng = np.random.default_rng(0)
    with path.open("w") as file:
        file.write("timestamp,label,value\n" if kind == "csv" else "")
        for start in trange(0, rows, _STEP, desc=f"writing {rows:,} rows", leave=False, disable=None):
            values = rng.lognormal(4, 1, min(_STEP, rows - start)).round(2).tolist()
            file.writelines(
                LINES[kind].format(time=1_700_000_000_000 + row, page=row % 20, value=value)
                for row, value in enumerate(values, start)
            )


def analyze(path: Path, rows: int) -> tuple[float, float]:
    """Return the command's peak resident MiB, and its seconds."""
    started = time.monotonic()
    command = [sys.executable, "-m", "quantband", "analyze", str(path), "--json"]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
        assert process.stdout is not None
        counted = sum(body["count"] for body in json.load(process.stdout))
        _, _, usage = os.wait4(process.pid, 0)
    if counted != rows:
        raise SystemExit(f"{counted} of {rows} rows were counted")
    return usage.ru_maxrss / (1 << (20 if sys.platform == "darwin" else 10)), time.monotonic() - started


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--rows", type=int, default=1_000_000, help="of the shorter file")
    parser.add_argument("--kind", choices=LINES, default="csv")
    arguments = parser.parse_args()
    peaks = []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "rows"
        # The first run may compile the kernels, which would flatter the ratio, so it is not counted.
        for rows in (20_000, arguments.rows, 10 * arguments.rows):
            write(path, arguments.kind, rows)
            peak, seconds = analyze(path, rows)
            peaks.append(peak)
            print(f"{rows:>12,} rows  {peak:6.0f} MiB  {seconds:6.1f} s")
    print(f"ratio {peaks[2] / peaks[1]:.2f}, at most {LARGEST_RATIO}")
    return int(peaks[2] > LARGEST_RATIO * peaks[1])


if __name__ == "__main__":
    sys.exit(main())
