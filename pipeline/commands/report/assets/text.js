// Numbers, times and ids, written for people.

const WHOLE = new Intl.NumberFormat("en");
const CENTS = new Intl.NumberFormat("en", { minimumFractionDigits: 2, maximumFractionDigits: 2 });
const FOUR_DIGITS = new Intl.NumberFormat("en", { maximumSignificantDigits: 4 });
const COMPACT = new Intl.NumberFormat("en", { notation: "compact", maximumSignificantDigits: 3 });
const UNITS_MS = [
  ["day", 86_400_000],
  ["hour", 3_600_000],
  ["minute", 60_000],
  ["second", 1000],
];

const whole = (number) => WHOLE.format(number);
const counted = (number, noun, plural = `${noun}s`) => `${whole(number)} ${number === 1 ? noun : plural}`;
const brief = (id) => (id.length > 14 ? `${id.slice(0, 7)}\u2026${id.slice(-5)}` : id);
const percent = (share) => `${FOUR_DIGITS.format(100 * share)}%`;
const dateTime = (iso) => (iso ?? "").slice(0, 19).replace("T", " ");
const dateTimeAt = (ms) => dateTime(new Date(ms).toISOString());

/** Returns what writes a time in a zone, as in "Fri 2024-03-01 01:30:00", or null if the zone is unknown. */
function localWriter(timeZone) {
  try {
    const weekday = new Intl.DateTimeFormat("en", { timeZone, weekday: "short" });
    // Swedish dates and times are in ISO order.
    const clock = new Intl.DateTimeFormat("sv", { timeZone, dateStyle: "short", timeStyle: "medium" });
    return (ms) => `${weekday.format(ms)} ${clock.format(ms)}`;
  } catch {
    return null;
  }
}

/** Writes "3 to 5", or "3" if both ends read the same. */
const range = (low, high) => (low === high ? low : `${low} to ${high}`);

function decimal(value) {
  const size = Math.abs(value);
  if (size >= 1e15 || (size > 0 && size < 1e-6)) return value.toExponential(3);
  if (size < 1) return FOUR_DIGITS.format(value);
  return (Number.isInteger(value) ? WHOLE : CENTS).format(value);
}

/** An amount has cents wherever they say all of it, so that a column of amounts lines up. */
function amount(value) {
  const inCents =
    Math.abs(value) < 1e12 && Math.abs(value - Number(value.toFixed(2))) <= 1e-9 * Math.abs(value);
  return inCents ? CENTS.format(value) : decimal(value);
}

/** An amount in a few characters, for a picture or a list. */
function shortAmount(value) {
  const size = Math.abs(value);
  if (size >= 1e15) return value.toExponential(1);
  if (size >= 1e5) return COMPACT.format(value);
  return size >= 1000 ? whole(Math.round(value)) : decimal(value);
}

/** A token's address is cut to its beginning. The table of transactions has it in full. */
const briefCurrency = (currency) => (currency.length > 8 ? `${currency.slice(0, 7)}\u2026` : currency);
const withCurrency = (text, currency) => (currency ? `${text} ${briefCurrency(currency)}` : text);

/** Writes a span in its largest unit and the next, as in "2 days 4 hours". */
function duration(ms) {
  const largest = UNITS_MS.findIndex(([, size]) => ms >= size);
  if (largest < 0 || largest === UNITS_MS.length - 1) return counted(ms / 1000, "second");
  const [[unit, size], [nextUnit, nextSize]] = UNITS_MS.slice(largest);
  const rest = Math.floor((ms % size) / nextSize);
  return counted(Math.floor(ms / size), unit) + (rest ? ` ${counted(rest, nextUnit)}` : "");
}
