"""What a file can say of its rows beyond what the service takes."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from quantband.series.observations import Observations
from quantband.stats.arrays import Flags


@dataclass(frozen=True, slots=True)
class FileRows(Observations):
    """Observations from a table."""

    failed: Flags | None = None
    """Which rows are of requests that failed, whose values may be NaN. None if the file does not say."""
    runs: NDArray[np.object_] | None = None
    """The name of each row's run, if a column was named for that."""
