"""What a file can say of its rows beyond what the service takes."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from quantband.series.observations import Observations


@dataclass(frozen=True, slots=True)
class FileRows(Observations):
    """Observations from a table."""

    runs: NDArray[np.object_] | None = None
    """The name of each row's run, if a column was named for that."""
