import pytest
from click.testing import CliRunner

from quantband.cli.main import main
from quantband.config.settings import load_settings

CONFIG = """
profiles:
  - {match: 'checkout.*{region="eu"}', window: 1m, levels: [p99, 0.5], retention: 7d, design_points: [1, 9]}
  - {match: 'checkout.*', replicates: 127}
rules:
  - name: checkout-slo
    match: checkout.*
    slo: {limits: {p99: 800, p50: 100}, margin: 2%}
    for: 10m
  - name: weekly
    match: search.*
    baseline: {days: 7, tolerance: 20%}
"""


@pytest.fixture
def check(tmp_path):
    def run(text, *arguments):
        (tmp_path / "config.yaml").write_text(text)
        return CliRunner().invoke(main, ["check-config", str(tmp_path / "config.yaml"), *arguments])

    return run


def test_a_sound_file_shows_what_applies_to_a_series(check, tmp_path):
    result = check(CONFIG, "--series", 'checkout.latency{region="eu"}')
    assert result.exit_code == 0
    assert all(
        words in result.output
        for words in ("1m, kept 7d", "p50, p99", "replicates  63", "checkout-slo, baseline")
    )
    settings = load_settings(config=tmp_path / "config.yaml")
    slo, weekly, *_ = settings.rules().rules
    assert (slo.levels, slo.limits, slo.margin, slo.hold) == ((0.5, 0.99), (100, 800), 0.02, 600)
    assert (weekly.days, weekly.tolerance) == (7, 0.2)
    assert [settings.profiles()(name).replicates for name in ("checkout.latency", "other")] == [127, 63]


def test_it_shows_each_labels_role_and_the_default_pool(check):
    shown = check("labels: {instance: [box]}", "--series", 'rpc{box="1",job="cart",version="2"}').output
    lines = (
        "box: instance",
        "job: says what is measured",
        "version: release",
        'rpc{job="cart"}, its default pool; rules: baseline',
    )
    assert all(line in shown for line in lines)
    assert "the label a has 2 roles" in check("labels: {instance: [a], release: [a]}").output


def test_the_default_rule_can_be_replaced_or_turned_off(check):
    replaced = check("rules: [{name: baseline, match: web.*, baseline: }]").output
    assert ("Rules: baseline, failures" in replaced, replaced.count("baseline")) == (True, 1)
    assert "Rules: baseline." in check("default_rule: [baseline]").output
    assert "Rules: none." in check("default_rule: false").output


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("profile: []", "profile: there is no such key"),
        ("profiles: [{window: 1m}]", "profiles.0.match"),
        ("profiles: [{match: a, window: soon}]", "profiles.0.window"),
        ("profiles: [{match: a, levels: [99]}]", "profiles.0.levels.0"),
        ("profiles: [{match: a, design_points: [1, 2], bandwidth: 3}]", "overlap"),
        ("rules: [{name: a}]", "rules.0: a rule needs either slo or baseline"),
        ("rules: [{name: a, match: 'x{', baseline: {}}]", "rules.0.match"),
        ("rules: [{name: a, baseline: {tolerence: 1}}]", "rules.0.baseline.tolerence"),
        ("rules: [{name: a, baseline: {windows: 5}}]", "never be live"),
        ("rules: [{name: a, slo: {limits: {p50: 9, p99: 1}}}]", "rules.0.slo: limits must not fall"),
        ("rules: [{name: a, slo: {limits: {p99: .nan}}}]", "rules.0.slo.limits"),
        ("rules: [{name: a, baseline: {}, for: -1}]", "rules.0.for"),
        ("rules: [{name: a, baseline: {}}, {name: a, baseline: {}}]", "2 rules have the name a"),
    ],
)
def test_a_fault_is_one_line_that_names_its_key(check, text, words):
    result = check(text)
    assert result.exit_code == 1
    assert words in result.output
    assert result.output.count("\n") == 1


def test_a_share_with_no_percent_sign_is_valid_but_warned_of(check):
    result = check(
        "rules: [{name: loose, baseline: {tolerance: 10}}, {name: b, baseline: {tolerance: 200%}}]"
    )
    assert (result.exit_code, result.output.count("Warning")) == (0, 1)
    assert "In the rule loose, tolerance is 10, which means 1,000%" in result.output


@pytest.mark.parametrize(("series", "second"), [("plain", 1000), ("db_seconds", 1), ("tiny_ms", 1e6)])
def test_durations_in_rules_take_the_unit_of_the_profile_or_the_name(check, tmp_path, series, second):
    text = """
    rules:
      - {name: a, slo: {limits: {p50: 0.25, p99: 2s}}}
      - {name: b, baseline: {min_change: 500ms}}
      - {name: c, slo: 99% under 250ms}
    profiles: [{match: 'tiny*', unit: microseconds}]
    """
    assert check(text).exit_code == 0
    slo, baseline, objective, *_ = load_settings(config=tmp_path / "config.yaml").rules().matching(series)
    assert (slo.limits, baseline.min_change, objective.limit) == ((0.25, 2 * second), second / 2, second / 4)
