// Alerts, tests and states in plain words. Each says no more than the numbers behind it do.

import * as format from "./format.js";

const SIDES = { up: "above", down: "below", both: "away from" };

export const ENDINGS = {
  recovered: "recovered",
  new_normal: "became the new normal",
  rule_changed: "its rule changed",
  gone: "stopped sending for good",
};
/** Only an alert that recovered is resolved. */
export const ending = (reason) => (reason === "recovered" ? "Resolved" : "Ended");
export const ALL_FAILED = "Every request failed, so there is no latency of successes.";
export const STALE = "No value has come for two windows. These are the last numbers, not current ones.";
export const LEARNING = "There are too few windows for a baseline, so a slowdown cannot fire yet.";
export const OPEN =
  "“At least” or “at most” means too few values, or too few slow spells, to bound the other side; or that a histogram has no edge there.";
export const BY_BUCKETS = "The histogram's buckets make this band wide. More requests would not narrow it; finer buckets would.";
export const DRIFTING =
  "The distribution changed within this window, so the curve is a mixture of before and after, and the band is a rough guide.";

export const MEANINGS = {
  Firing: "A rule fires.",
  Pending: "A rule is broken, but not yet for as long as it asks.",
  Failing: "More requests fail than is usual, or over 5% of them. No rule has fired for it.",
  Quiet: "The traffic has stopped, or nearly so. No rule has fired for it.",
  Recovering: "The values are back. The alert ends once whole windows confirm it.",
  Deviating: "The current values break a rule that has not fired for them, such as their pool's.",
  Undecided: "A rule's limit is inside a histogram's bucket, whose requests may or may not break it. Add an edge at the limit.",
  Fired: "A rule fired for it in the range shown.",
  "Pool fired": "In the range shown, a rule fired for a pool that it is a part of.",
  "None fired": "No rule fired for it in the range shown.",
  "No requests": "Its histogram has counted no request yet. A first scrape is only a reference.",
  "New normal": "A shift lasted so long that the baseline moved to it.",
  "No alert": "Nothing fires. The values were not read, so they are not vouched for.",
  "Warming up": "New members have too few values yet to tell whether they are slower than their pool.",
  OK: "No rule finds a violation.",
  Pooled: "Rules watch it only together with other series.",
  Learning: LEARNING,
  "No rule": "No rule matches it, so it never alerts.",
  Stale: STALE,
  Ended: "It was removed after it stopped sending. Its history is kept.",
};

export function toneOf(word) {
  if (["Firing", "Unreadable"].includes(word)) return "bad";
  if (["Pending", "Failing", "Quiet", "Recovering", "Deviating", "Undecided", "New normal", "Fired", "Pool fired"].includes(word)) return "warn";
  return word === "OK" ? "good" : "quiet";
}

/** The one way in which any page words a p-value. Whether a rule fires on it is said apart. */
export function strength(p) {
  return `${p < 0.001 ? "Strong" : p < 0.05 ? "Some" : "No"} evidence (${format.pValue(p)})`;
}

/** Whether a row of a curve is one that makes a test reject. */
export function isBeyond(row, test) {
  const allowed = test.reject && test.level != null && test.expected.find((own) => own.level === row.level);
  if (!allowed) return false;
  const [low, high] = test.kind === "slo" ? [row.lower, row.upper] : [row.estimate, row.estimate];
  const above = allowed.upper != null && low != null && low > allowed.upper;
  const below = allowed.lower != null && high != null && high < allowed.lower;
  return row.level === test.level || above || below;
}

/** The centre of a series' baseline at a level, if it has one. */
export function baselineAt(tests, level) {
  const expected = tests.filter((test) => test.kind === "baseline").flatMap((test) => test.expected);
  return expected.find((row) => row.level === level)?.value;
}

/** Whether it is real. */
export function evidence(alert) {
  if (alert.level == null) {
    const isBack = alert.word === "Recovering";
    const now = alert.now != null && !isBack && alert.now !== alert.estimate && `It is now ${format.share(alert.now)}.`;
    const note = format.inLocalTime(alert.note).replace(/\bp = ([\d.]+e-\d+)/, (_, p) => format.pValue(Number(p)));
    return [isBack && "Before that:", note, now].filter(Boolean).join(" ");
  }
  if (alert.objective) return `${strength(alert.p_value)}. ${alert.note}`;
  const worst = alert.word === "Recovering" ? `Before that, ${alert.change}. ` : "";
  const band = `the 95% band ${alert.past ? "was" : "is"} ${format.band(alert, alert.unit)}`;
  const since = alert.now != null && !worst ? ` It is now ${format.amount(alert.now, alert.unit)}.` : "";
  const note = alert.note ? ` ${format.inLocalTime(alert.note)}` : "";
  return `${worst}${strength(alert.p_value)} from ${format.counted(alert.count, "value")}; ${band}.${since}${note}`;
}

/** A change from the baseline. While requests fail or have stopped, a fall would pass for good news. */
export function fromBaseline(value, usual, { failing, quiet }) {
  return (failing || quiet) && value <= usual ? null : format.change(value, usual);
}

/** A baseline's move to a new level: "Slower since 14:05:00, now taken as normal". */
export function shiftTitle({ before, after, since }) {
  return `${after > before ? "Slower" : "Faster"} since ${format.moment(format.seconds(since))}, now taken as normal`;
}

export function shiftFigures({ level, before, after }, unit) {
  return `${format.levelName(level)} went from ${format.amount(before, unit)} to ${format.amount(after, unit)}.`;
}

/** What a rule asks. */
export function question(rule, test, unit) {
  if (rule.kind === "silence") return "Has steady traffic stopped, or collapsed?";
  if (rule.kind === "failures")
    return `Do more requests fail than ${test ? `the usual ${format.share(test.expected[0].value)}` : "is usual"}?`;
  if (rule.objective) return "Is the error budget burning too fast?";
  const levels = format.listed(rule.levels.map(format.levelName)).replace(" and ", " or ");
  if (rule.kind === "slo") {
    const limits = test?.expected.map(
      (row) =>
        `${format.levelName(row.level)} ${SIDES[rule.direction]} ${format.amount(row.value, unit, Math.abs(row.value) * 1e-9)}`,
    );
    return `Is ${limits?.join(", or ") ?? `${levels} ${SIDES[rule.direction]} its limit`}?`;
  }
  const usual = rule.days ? "the same time on earlier days" : "its recent healthy windows";
  const margin = rule.tolerance ? `more than ${format.percent(rule.tolerance).slice(1)} ` : "";
  return `Is ${levels} ${margin}${SIDES[rule.direction]} ${usual}?`;
}

/** A rule's test of the current window, which is missing while a baseline learns. */
export function answer(rule, test, facts) {
  const alert = facts.alerts.find((own) => own.rule === rule.name);
  if (alert?.stopped) return `Not known. The values stopped while the alert was ${alert.state}.`;
  if (!test) {
    if (alert?.state === "firing") return "The rule fires.";
    if (rule.kind === "silence")
      return facts.quiet ? "It may have. The rule has not fired." : "There is no sign of it.";
    if (rule.kind === "failures") {
      if (!facts.failures) return "Not known. Its values do not say whether they failed.";
      return facts.failures.count ? "Not known yet. The rule is learning what is usual." : "None has failed.";
    }
    if (facts.all_failed) return ALL_FAILED;
    if (rule.kind !== "baseline") return "Not known yet. The rule has judged no window.";
    const days = rule.days ? " from this time on two earlier days" : "";
    return `Not known yet. The baseline needs ${rule.min_windows} closed windows${days}.`;
  }
  if (test.state === "undecided" && !test.reject) return `Not known. ${test.note}`;
  const where =
    test.p_value < 0.05 && test.level != null && !rule.objective ? ` at ${format.levelName(test.level)}` : "";
  const found = `${strength(test.p_value)}${where}.`;
  if (test.state === "firing") {
    return `${found} The rule fires${test.reject ? "" : " until whole windows show that it has recovered"}.`;
  }
  if (test.reject) return `${found} The rule fires once its own windows show it, for as long as it asks.`;
  if (rule.kind === "failures" && facts.failing)
    return `${format.share(facts.failures.estimate)} fail now. The rule waits to see that it is more than a spell.`;
  if (test.new_normal) return `${found} That is against its new baseline.`;
  return test.p_value < 0.05 ? `${found} That is short of what this rule asks for an alert.` : found;
}

/** The test of /conditional. */
export function familyAnswer(test) {
  if (test.p_value == null) return format.sentence(test.detail);
  const where = test.reject ? `, near ${format.listed(test.responsible.map((at) => format.number(at)))}` : "";
  return `${strength(test.p_value)} that they are not${where}.`;
}
