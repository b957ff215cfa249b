"""The two sides of a comparison, each read from a file or a folder into runs in the same units."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from quantband.cli.analysis import FileSeries, summarise
from quantband.cli.failure import Failure
from quantband.cli.files import title
from quantband.files.options import ReadOptions
from quantband.gates.regression import Run


@dataclass(slots=True)
class SideRuns:
    series: dict[str, dict[int, FileSeries]] = field(default_factory=dict)
    """By name, and then by the number of each run that has the series."""

    def unit(self, name: str) -> str | None:
        """A lone series is paired with the other side's whatever that is called, so it speaks for any."""
        runs = next(iter(self.series.values())) if len(self.series) == 1 else self.series.get(name, {})
        return next((run.unit for run in runs.values() if run.unit), None)

    def runs(self) -> dict[str, list[Run]]:
        return {
            name: [
                Run(run.curve(), run.failures, run.marks_failures, run.unit, at) for at, run in runs.items()
            ]
            for name, runs in sorted(self.series.items())
        }


def read_side(
    path: Path,
    options: ReadOptions,
    match: str | None,
    levels: Sequence[float] | None,
    like: SideRuns | None = None,
) -> SideRuns:
    """Durations are converted to the units of `like`, or else of the side's first run. Raises Failure."""
    side = SideRuns()

    def units(name: str) -> str | None:
        return (like.unit(name) if like else None) or (side.unit(name) if name in side.series else None)

    # Where nothing in a file names its series, its runs must still agree on a name.
    stem = "value" if path.is_dir() else None
    runs = (run for file in _files(path) for run in summarise(file, options, match, levels, units, stem))
    for number, run in enumerate(runs):
        for name, series in run.items():
            side.series.setdefault(name, {})[number] = series
    return side


def _files(path: Path) -> list[Path]:
    if str(path) == "-" or not path.is_dir():
        return [path]
    found = [
        file
        for file in sorted(path.rglob("*"))
        if file.is_file() and not any(part.startswith(".") for part in file.relative_to(path).parts)
    ]
    if not found:
        raise Failure(f"{title(path)}: the folder is empty; put a file in it for each run")
    return found
