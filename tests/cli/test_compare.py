import json

import numpy as np
import pytest
from click.testing import CliRunner

from quantband import QuantileStream
from quantband import compare as compare_streams
from quantband.cli.main import main


@pytest.fixture
def compare(tmp_path):
    """Runs the command on two mappings from a series to its values."""

    def run(a, b, *flags):
        for name, series in (("a.csv", a), ("b.csv", b)):
            rows = "".join(
                f"01/02/2024,{label},{value}\n" for label, values in series.items() for value in values
            )
            (tmp_path / name).write_text("date,label,value\n" + rows)
        arguments = ["compare", str(tmp_path / "a.csv"), str(tmp_path / "b.csv"), *map(str, flags)]
        return CliRunner().invoke(main, arguments, catch_exceptions=False)

    return run


def latencies(seed, factor=1.0):
    return factor * np.random.default_rng(seed).lognormal(4, 0.4, 3000)


@pytest.mark.parametrize(
    ("factor", "flags", "status"),
    [
        (1.0, [], 0),
        (1.3, [], 1),
        (1.3, ["--tolerance", "50%"], 0),
        (1.3, ["--tolerance", "0.1"], 1),
        (0.7, [], 0),
        (0.7, ["--higher-is-better"], 1),
        (1.3, ["--higher-is-better"], 0),
    ],
)
def test_the_status_says_whether_b_is_worse_beyond_the_tolerance(compare, factor, flags, status):
    result = compare({"": latencies(1)}, {"": latencies(2, factor)}, *flags)
    assert result.exit_code == status
    assert ("REGRESSION" in result.stdout, "No regression" in result.stdout) == (status == 1, status == 0)


def test_series_are_paired_by_name_and_share_the_error_rate(compare, tmp_path):
    a = {"home": latencies(1), "pay": latencies(2), "rare": [1], "old": [1]}
    b = {"home": latencies(3), "pay": latencies(4, 1.1), "rare": [9], "new": [1]}
    result = compare(a, b, "--json", "--tolerance", "3%", "--plot", tmp_path / "runs.svg")
    body = json.loads(result.stdout)
    assert [(series["series"], series["regression"]) for series in body["series"]] == [
        ("home", False),
        ("pay", True),
    ]
    assert (body["too_few_values"], body["only_in_a"], body["only_in_b"]) == (["rare"], ["old"], ["new"])
    streams = QuantileStream(), QuantileStream()
    for stream, run in zip(streams, (a, b), strict=True):
        stream.update(run["pay"])
    alone = compare_streams(*streams, alpha=0.05 / 3, tolerance=0.03, alternative="greater")
    assert (result.exit_code, body["p_value"]) == (1, 3 * alone.p_value)
    assert (tmp_path / "runs.svg").exists()


@pytest.mark.parametrize(
    ("a", "b", "flags", "message"),
    [
        ({"x": [1]}, {"x": [9]}, [], "not enough data"),
        ({"x": [1], "y": [1]}, {"z": [1]}, [], "share no series"),
        ({"x": [1]}, {"x": []}, [], "b.csv: it has no rows"),
        ({"x": [1]}, {"x": [1]}, ["--tolerance", "5"], "add the % sign"),
        ({"x": [1]}, {"x": [1]}, ["--tolerance", "1"], "add the % sign"),
    ],
)
def test_a_test_that_could_not_be_made_neither_passes_nor_reports_a_regression(compare, a, b, flags, message):
    result = compare(a, b, *flags)
    assert (result.exit_code, message in result.stderr) == (2, True)
