// Numbers and times as text. Times are seconds since 1970, and are shown in the reader's zone.

const LOCALE = "en-US";
const UNITS = [
  ["d", 86_400],
  ["h", 3600],
  ["min", 60],
  ["s", 1],
];

/** Three significant digits, or as many as it takes to show a difference of `resolution`. */
export function number(value, resolution = 0) {
  if (value == null) return "–";
  const size = Math.abs(value);
  const needed =
    resolution > 0 && size > 0 ? Math.floor(Math.log10(size)) - Math.floor(Math.log10(resolution)) + 1 : 0;
  const maximumSignificantDigits = Math.min(Math.max(needed, 3), 15);
  const extreme = size >= 1e12 || (size > 0 && size < 1e-4);
  const notation = extreme ? "scientific" : size >= 1e6 && needed <= 3 ? "compact" : "standard";
  return value
    .toLocaleString(LOCALE, { maximumSignificantDigits, notation })
    .replace("E", "e")
    .replaceAll("-", "−");
}

export const count = (value) => value.toLocaleString(LOCALE);
export const counted = (value, noun) => `${count(value)} ${noun}${value === 1 ? "" : "s"}`;
export const levelName = (level) => `p${Number((level * 100).toPrecision(12))}`;

/** The finest difference that matters in a row with `estimate`, `lower` and `upper`. */
export function resolution({ estimate, lower, upper }) {
  return ((upper ?? estimate) - (lower ?? estimate)) / 2;
}

export const withUnit = (text, unit) => (unit ? `${text}\u00a0${unit}` : text);
export const amount = (value, unit, resolution) => withUnit(number(value, resolution), value != null && unit);
export const estimate = (row, unit) => amount(row.estimate, unit, resolution(row));
export const rate = (perSecond) =>
  perSecond > 0 && perSecond < 1 ? `${number(60 * perSecond)}/min` : `${number(perSecond)}/s`;

/** A row's band. A side that is null is open. */
export function band(row, unit, show = (value) => number(value, resolution(row))) {
  if (row.lower == null && row.upper == null) return "not bounded yet";
  if (row.lower == null) return withUnit(`at most ${show(row.upper)}`, unit);
  if (row.upper == null) return withUnit(`at least ${show(row.lower)}`, unit);
  return withUnit(`${show(row.lower)} to ${show(row.upper)}`, unit);
}

/** A share, such as 0.9987, as a percentage with the digits that tell it from all or nothing, and show `finest`. */
export function portion(share, finest = 1) {
  const gap = Math.min(Math.abs(share), Math.abs(1 - share), finest);
  const maximumFractionDigits = gap > 0 ? Math.min(Math.max(-Math.floor(Math.log10(gap)) - 1, 0), 6) : 0;
  return share.toLocaleString(LOCALE, { style: "percent", maximumFractionDigits }).replace("-", "−");
}

/** A share of requests, to two digits, or as many as tell it from all of them. */
export const share = (value) =>
  value > 0.9 ? portion(value) : `${number(value < 1e-9 ? 0 : Number((100 * value).toPrecision(2)))}%`;

/** The band of a failed share. A lower edge that is next to nothing is nothing. */
export const shareBand = ({ lower, upper }) => band({ lower: lower < upper / 1000 ? 0 : lower, upper }, null, share);

export function signed(value, show = number) {
  const size = show(Math.abs(value));
  return /[1-9]/.test(size) ? `${value < 0 ? "−" : "+"}${size}` : size;
}

/** A share, such as 0.05, as a signed percentage. */
export function percent(share) {
  const size = Math.abs(share);
  // Under 1e-9 it is rounding error.
  const small = size < 0.001 && size > 1e-9;
  const digits = small ? { maximumSignificantDigits: 2 } : { maximumFractionDigits: size < 0.1 ? 1 : 0 };
  return signed(share, (own) => own.toLocaleString(LOCALE, { style: "percent", ...digits }));
}

/** How `value` stands to `reference`: `+12%`, `3.1×`, or a difference where a ratio means nothing. */
export function change(value, reference) {
  if (!(reference > 0 && value >= 0)) return signed(value - reference);
  const ratio = value / reference;
  return ratio >= 2 ? `${number(Number(ratio.toPrecision(2)))}×` : percent(ratio - 1);
}

export function pValue(p) {
  return p < 1e-6 ? "p < 0.000001" : `p = ${p.toLocaleString(LOCALE, { maximumSignificantDigits: 2 })}`;
}

export const seconds = (iso) => Date.parse(iso) / 1000;
export const iso = (time) => new Date(time * 1000).toISOString().replace(".000", "");

export function duration(length) {
  const [unit, size] = UNITS.find(([, size]) => length >= 2 * size || length === size) ?? UNITS.at(-1);
  return `${Math.max(Math.round(length / size), 0)} ${unit}`;
}

export function day(time) {
  const date = new Date(time * 1000);
  const year = date.getFullYear() === new Date().getFullYear() ? undefined : "numeric";
  return date.toLocaleDateString(LOCALE, { year, month: "short", day: "numeric" });
}

/** The `parts` of a date, in a zone that need not be the reader's. */
export const date = (value, timeZone, parts) => value.toLocaleDateString(LOCALE, { timeZone, ...parts });

export function clock(time, withSeconds = true) {
  const parts = { hour: "2-digit", minute: "2-digit", second: withSeconds ? "2-digit" : undefined };
  return new Date(time * 1000).toLocaleTimeString(LOCALE, { ...parts, hourCycle: "h23" });
}

/** The time of day, with the date unless it is today. */
export function moment(time) {
  return day(time) === day(Date.now() / 1000) ? clock(time) : `${day(time)}, ${clock(time)}`;
}

/** A stretch between two ISO times. */
export function span(start, end) {
  const [from, to] = [seconds(start), seconds(end)];
  if (day(from) === day(to)) return `${moment(from)} to ${clock(to)}`;
  return `${day(from)}, ${clock(from)} to ${day(to)}, ${clock(to)}`;
}

/** An ISO time as a `datetime-local` field holds it. */
export function localTime(iso) {
  const date = new Date(iso ?? NaN);
  return isNaN(date) ? "" : new Date(date - date.getTimezoneOffset() * 60_000).toISOString().slice(0, 19);
}

export function zone() {
  return new Intl.DateTimeFormat(LOCALE, { timeZoneName: "short" }).formatToParts().at(-1).value;
}

/** The service's sentences have times in UTC. */
export const inLocalTime = (text) =>
  text.replace(/\d{4}-\d\d-\d\dT[\d:.]+Z/g, (found) => moment(seconds(found)));

const FIELDS = { start: "From", end: "To", last: "period", window: "period" };
/** A route, or a parameter with its value. Within the quotes of a label, it is part of a name. */
const FOR_PROGRAMS = /^(?:[^"]|"[^"]*")*?(?:(?:^|\s)\/[a-z]+\b|\b(?:last|window|step|start|end)=|as at\.$)/;
const FOR_READERS = [
  [/, as \/\w+ suggests/, ""],
  [/give b, or an offset such as 1h, or a_start/, "choose B, or another period for A"],
  [/give offset or a period of a's own/, "give A an offset or a period of its own"],
  [/give last or start/, "give a period or a From"],
  [/start must come before end/, "From must come before To"],
  [/so last counts back/, "so the range counts back"],
  [/^window=(\w+) was ignored/, "The period “$1” was ignored"],
  [/^a is in (\S+) and b in/, "A is in $1 and B in"],
  [/^the period of [ab]:/, (found) => found.replace(/.:/, (side) => side.toUpperCase())],
  [/\b([ab])_(start|end|last|window)\b(?![{=])/g, (_, side, part) => `${side.toUpperCase()}'s ${FIELDS[part]}`],
  [/(?<=^|; )(below|last|start|end|at|span|tolerance|offset|month|page|window): /g, ""],
];

/** What the service says to a program, for a reader: local times, the form's words, and no advice on routes. */
export function plain(text) {
  return FOR_READERS.reduce((own, [found, put]) => own.replace(found, put), inLocalTime(text))
    .match(/(?:"[^"]*"|.)*?(?:.$|$|.(?=; )|\.(?= ))/gs)
    .filter((clause, place) => place === 0 || !FOR_PROGRAMS.test(clause))
    .join("");
}

/** The service's errors are clauses; a page shows sentences. One that begins with a name keeps its case. */
export function sentence(text) {
  const isNamed = /^\S*[._{*]\S|^(?!the\b|it\b)\S+ (has|is a pool) /.test(text);
  return `${isNamed ? text[0] : text[0].toUpperCase()}${text.slice(1).replace(/\.$/, "")}.`;
}

export const listed = (items) => new Intl.ListFormat("en-GB").format(items);
