"""Speed, memory and scale, side by side with other tools, against Apache Kafka and real Redis.

python -m benchmarks.speed [PART]...

The parts are fleet, live-fleet, library, ingest, formats, keeping-up, histograms, serving, gauges,
first-start, memory, scale and billion. `scale-even` is the first row of `scale` alone.

It needs Java, Maven and an otherwise idle machine. All traffic stays on loopback.
"""

import argparse

from benchmarks.speed import (
    first_start,
    fleet,
    formats,
    gauges,
    ingest,
    keeping_up,
    library,
    live_fleet,
    memory,
    scale,
    scraped,
    serving,
)
from benchmarks.speed.rig import Rig

PARTS = {
    "fleet": fleet.run,
    "live-fleet": lambda rig: live_fleet.run(),
    "library": lambda rig: library.update_rates(),
    "ingest": ingest.run,
    "formats": formats.run,
    "keeping-up": keeping_up.run,
    "histograms": scraped.run,
    "serving": serving.run,
    "gauges": gauges.run,
    "first-start": first_start.run,
    "memory": memory.run,
    "scale": scale.run,
    "scale-even": scale.even,
    "billion": lambda rig: library.a_billion_values(),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("parts", nargs="*", default=[part for part in PARTS if part != "scale-even"])
    parts = parser.parse_args().parts
    if unknown := set(parts) - set(PARTS):
        parser.error(f"there is no part {min(unknown)}")
    with Rig() as rig:
        for part in parts:
            print(f"\n## {part}", flush=True)
            PARTS[part](rig)


if __name__ == "__main__":
    main()
