"""Coverage-guided fuzzing of the parsers: any bytes must give observations or a reason.

`batches` also requires the fast paths to give, for a batch, what the plain parsers give one at a time.

pip install atheris
python -m benchmarks.fuzz_formats {messages,batches,files,avro} [--seconds 120]

An exception, a broken invariant, an input that takes over 5 s or 2 GiB of memory ends the run with a
non-zero status, and leaves the input in the system's temporary folder.
"""

import argparse
import random
import sys
import tempfile
from pathlib import Path

import atheris

# Numba cannot compile code that has been instrumented.
KERNELS = [f"quantband.formats.bulk.{name}" for name in ("digits", "lines", "points", "shapes", "spans")]

with atheris.instrument_imports(include=["quantband"], exclude=[*KERNELS, "quantband.stats"]):
    from quantband.config.inputs import InputsConfig
    from quantband.formats.decoder import Decoder
    from quantband.formats.source import Format
    from tests.formats import agreement
    from tests.formats.avro import AVRO_MESSAGES, check_avro
    from tests.formats.support import FILES, MAPPING, MESSAGES, check_file, check_message

BETWEEN = b"\x1e\x1e"
COMPARISONS = [agreement.Comparison(**inputs) for inputs in agreement.SETTINGS]
DETECTING = Decoder()
SET_FORMATS = [
    InputsConfig(format=name, mapping=MAPPING if name in (Format.AUTO, Format.MAPPED) else None).decoder()
    for name in Format
]


def fuzz_message(payload: bytes) -> None:
    check_message(DETECTING, payload)
    check_message(SET_FORMATS[len(payload) % len(SET_FORMATS)], payload)


def fuzz_batch(data: bytes) -> None:
    """The first byte chooses the settings, and the second the keys."""
    settings, key = data[:2].ljust(2, b"\0")
    messages = data[2:].split(BETWEEN)
    keys = [agreement.KEYS[(key + at) % len(agreement.KEYS)] for at in range(len(messages))]
    COMPARISONS[settings % len(COMPARISONS)].check(messages, keys)


def batches() -> list[bytes]:
    rng = random.Random(0)
    found = [rng.randbytes(2) + BETWEEN.join(agreement.written(rng, 1 + n % 3)) for n in range(600)]
    # Compiling the scanners would pass for an input that takes too long.
    fuzz_batch(b"\0\0" + BETWEEN.join(agreement.written(rng, 100)))
    return found


TARGETS = {
    "batches": (fuzz_batch, batches()),
    "messages": (fuzz_message, MESSAGES),
    "files": (check_file, FILES),
    "avro": (check_avro, AVRO_MESSAGES),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("target", choices=TARGETS)
    parser.add_argument("--seconds", type=int, default=120)
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()
    check, samples = TARGETS[arguments.target]
    # libFuzzer ends the process itself, so this cannot be a folder that cleans up after itself.
    corpus = Path(tempfile.mkdtemp(prefix="quantband-fuzz-"))
    for number, sample in enumerate(samples):
        (corpus / f"sample-{number}").write_bytes(sample)
    limits = [f"-max_total_time={arguments.seconds}", "-timeout=5", "-rss_limit_mb=2048", "-max_len=4096"]
    atheris.Setup(
        [sys.argv[0], str(corpus), f"-seed={arguments.seed}", f"-artifact_prefix={corpus}/", *limits], check
    )
    atheris.Fuzz()


if __name__ == "__main__":
    main()
