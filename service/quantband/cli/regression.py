"""Whether a second run is worse than a first, over all the series that they share."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from quantband.cli.failure import Failure
from quantband.cli.tables import aligned, figures, level_name, printable
from quantband.series.report import finite, quantiles_body
from quantband.stats.curve import Curve
from quantband.stats.errors import NotEnoughData
from quantband.stats.twosample import compare

Body = dict[str, Any]

_LISTED = 10


@dataclass(frozen=True, slots=True)
class Question:
    alpha: float
    """The chance of a false alarm, over all levels and all series together."""
    tolerance: float
    alternative: str
    method: str


def judge(a: Mapping[str, Curve], b: Mapping[str, Curve], question: Question) -> Body:
    """Return what `compare --json` prints. Raises Failure if nothing can be tested, which is no pass."""
    # A lone series is often named after its file, so two lone ones are a pair whatever they are called.
    pairs = [(*a, *b)] if len(a) == len(b) == 1 else [(name, name) for name in a if name in b]
    if not pairs:
        raise Failure(
            f"the files share no series: A has {_listing(list(a))}, and B has {_listing(list(b))}; "
            "pool each file with --name, or choose one of each with --match"
        )
    tested, too_small, why = [], [], ""
    for first, second in pairs:
        name = first if first == second else f"{first} vs {second}"
        try:
            tested.append({"series": name} | _compare(a[first], b[second], question, len(pairs)))
        except NotEnoughData as error:
            too_small.append(name)
            why = str(error)
    if not tested:
        raise Failure(why)
    paired_a, paired_b = map(set, zip(*pairs, strict=True))
    return {
        "regression": any(body["regression"] for body in tested),
        "p_value": min(body["p_value"] for body in tested),
        "alpha": question.alpha,
        "tolerance": question.tolerance,
        "alternative": question.alternative,
        "series": tested,
        "too_few_values": too_small,
        "only_in_a": [name for name in a if name not in paired_a],
        "only_in_b": [name for name in b if name not in paired_b],
    }


def _compare(a: Curve, b: Curve, question: Question, family: int) -> Body:
    """Bonferroni's correction holds however the series depend on each other, as those of one run do."""
    result = compare(
        a,
        b,
        alpha=question.alpha / family,
        tolerance=question.tolerance,
        alternative=question.alternative,
        method=question.method,
    )
    columns = (
        quantiles_body(result.difference),
        quantiles_body(result.ratio),
        a.estimate,
        b.estimate,
        result.deviates,
    )
    return {
        "count_a": a.count,
        "count_b": b.count,
        "regression": result.reject,
        "p_value": min(1.0, family * result.p_value),
        "drifting": bool(result.difference.drifting),
        "quantiles": [
            difference
            | {"a": finite(before), "b": finite(after), "regression": bool(deviates)}
            | {"ratio": {key: ratio[key] for key in ("estimate", "lower", "upper")}}
            for difference, ratio, before, after, deviates in zip(*columns, strict=True)
        ],
    }


def report(body: Body) -> str:
    """`judge`'s answer, for people."""
    parts = [_table(series, body["alternative"]) for series in body["series"]]
    untested = {"too_few_values": "too few values", "only_in_a": "only in A", "only_in_b": "only in B"}
    lines = [f"Not tested, {why}: {_listing(body[key])}" for key, why in untested.items() if body[key]]
    terms = f"{100 * body['tolerance']:g}% ({_p(body['p_value'])}, alpha = {body['alpha']:g})"
    if worse := [series["series"] for series in body["series"] if series["regression"]]:
        lines.append(f"REGRESSION in {_listing(worse)}: B is worse than A by more than {terms}.")
    else:
        lines.append(f"No regression shown: the data do not put B worse than A by more than {terms}.")
    return "\n\n".join([*parts, "\n".join(lines)])


def _table(series: Body, alternative: str) -> str:
    edge, heading = ("lower", "at least") if alternative == "greater" else ("upper", "at most")
    rows = [
        [
            level_name(row["level"]),
            *figures(row["a"], row["b"]),
            _percent(row["ratio"]["estimate"], "-"),
            _percent(row["ratio"][edge], "open"),
            "worse" if row["regression"] else "",
        ]
        for row in series["quantiles"]
    ]
    counts = f"{series['count_a']:,} and {series['count_b']:,} values"
    lines = [
        f"{printable(series['series'])}: {counts}, {_p(series['p_value'])}",
        *aligned([["level", "A", "B", "change", heading, ""], *rows]),
    ]
    if series["drifting"]:
        lines.append(
            "  A run's distribution changed along the way, as in a warm-up, so this compares mixtures."
        )
    return "\n".join(lines)


def _percent(ratio: float | None, otherwise: str) -> str:
    return otherwise if ratio is None else f"{ratio - 1:+.1%}"


def _p(p_value: float) -> str:
    return "p < 0.0001" if p_value < 1e-4 else f"p = {p_value:.2g}"


def _listing(names: list[str]) -> str:
    more = f" and {len(names) - _LISTED} more" if len(names) > _LISTED else ""
    return printable(", ".join(names[:_LISTED])) + more
