"""Our empirical sizes beside the paper's."""

from dataclasses import dataclass

import numpy as np

from benchmarks.paper.published import ALPHAS, SIZES

AGREEMENT = 3.0
"""In standard errors of the difference between two simulated sizes."""


@dataclass(frozen=True, eq=False)
class Table:
    """Sizes by sample size (rows), and by setting and nominal level (columns)."""

    title: str
    settings: tuple[str, ...]
    ours: np.ndarray
    our_runs: int
    theirs: np.ndarray
    their_runs: int

    @property
    def scores(self) -> np.ndarray:
        """Ours less theirs, in standard errors of that difference."""
        runs = self.our_runs + self.their_runs
        pooled = (self.ours * self.our_runs + self.theirs * self.their_runs) / runs
        error = np.sqrt(pooled * (1 - pooled) * (1 / self.our_runs + 1 / self.their_runs))
        return (self.ours - self.theirs) / error

    def markdown(self) -> str:
        """A row for each setting and sample size. Cells read `ours / theirs`, in bold if they disagree."""
        lines = [
            f"### {self.title}\n",
            "| | n | " + " | ".join(f"{alpha:.0%}" for alpha in ALPHAS) + " |",
            "|---|--:" + "|--:" * len(ALPHAS) + "|",
        ]
        for index, setting in enumerate(self.settings):
            for row, size in enumerate(SIZES):
                cells = [self._cell(row, index * len(ALPHAS) + column) for column in range(len(ALPHAS))]
                lines.append(f"| {'' if row else setting} | {size:,} | {' | '.join(cells)} |")
        return "\n".join(lines) + "\n"

    def _cell(self, row: int, column: int) -> str:
        text = f"{100 * self.ours[row, column]:.1f} / {100 * self.theirs[row, column]:.1f}"
        return f"**{text}**" if abs(self.scores[row, column]) > AGREEMENT else text
