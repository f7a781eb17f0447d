// Numbers and times for people.

/**
 * Three digits and an SI prefix.
 * @param {number} value
 * @param {string} unit
 * @returns {string}
 */
export function si(value, unit) {
  const power = Math.min(5, Math.max(0, Math.floor(Math.log10(value / 0.9995) / 3)));
  const scaled = value / 1000 ** power;
  const digits = power === 0 && Number.isInteger(scaled) ? String(scaled) : scaled.toPrecision(3);
  return `${digits} ${["", "k", "M", "G", "T", "P"][power]}${unit}`.trim();
}

/**
 * @param {number} perSecond Bytes or packets.
 * @param {Unit} unit
 * @returns {string}
 */
export function rate(perSecond, unit) {
  return unit === "bytes" ? si(8 * perSecond, "bps") : si(perSecond, "pps");
}

/**
 * The rate of an amount, or the amount itself if no time has passed.
 * @param {number} amount
 * @param {Unit} unit
 * @param {number} seconds
 * @returns {string}
 */
export function over(amount, unit, seconds) {
  return seconds > 0 ? rate(amount / seconds, unit) : si(amount, unit === "bytes" ? "B" : "");
}

/**
 * The distance to the farther end of an interval, rounded up.
 * @param {Amounts} amounts
 * @param {Unit} unit
 * @returns {string}
 */
export function margin(amounts, unit) {
  const estimate = amounts[unit];
  const distance = Math.max(
    estimate - amounts[`${unit}_lower`],
    amounts[`${unit}_upper`] - estimate,
  );
  const percent = (100 * distance) / Math.max(estimate, 1);
  if (amounts.exact || distance === 0 || Number.isNaN(percent)) {
    return amounts.exact ? "exact" : "±?";
  }
  if (percent >= 9999) {
    return "±>100×";
  }
  return percent < 9.9
    ? `±${(Math.ceil(10 * percent) / 10).toFixed(1)}%`
    : `±${Math.ceil(percent)}%`;
}

/**
 * A rate and its margin. Traffic of which the sample holds nothing has only an upper bound.
 * @param {Amounts} amounts
 * @param {Unit} unit
 * @param {number} seconds
 * @returns {[string, string]}
 */
export function figure(amounts, unit, seconds) {
  return amounts[unit] === 0 && amounts[`${unit}_upper`] > 0
    ? [over(amounts[`${unit}_upper`], unit, seconds), "at most"]
    : [over(amounts[unit], unit, seconds), margin(amounts, unit)];
}

/**
 * @param {number} share From 0 to 1.
 * @returns {string}
 */
export function percent(share) {
  return share > 0 && share < 0.0005
    ? "<0.1%"
    : `${(100 * share).toFixed(share < 0.0995 ? 1 : 0)}%`;
}

/**
 * @param {number} count
 * @returns {string}
 */
export function whole(count) {
  return count.toLocaleString("en");
}

/**
 * @param {number} milliseconds
 * @returns {string}
 */
export function length(milliseconds) {
  const seconds = milliseconds / 1000;
  const [size, unit] = seconds < 120 ? [1, "s"] : seconds < 3600 ? [60, "min"] : [3600, "h"];
  return `${Math.round((10 * seconds) / size) / 10} ${unit}`;
}

/**
 * The local time of day, with its zone if the clocks change within so many `hours` of it.
 * @param {number | string} time
 * @returns {string}
 */
export function clock(time, hours = 1) {
  const date = new Date(time);
  const offset = (/** @type {number} */ by) => new Date(+date + by * 3_600_000).getTimezoneOffset();
  const isPlain = offset(-hours) === offset(hours);
  return date.toLocaleTimeString("en-GB", isPlain ? {} : { timeZoneName: "short" });
}

/**
 * The same, with the date unless that is today.
 * @param {number | string} time
 * @returns {string}
 */
export function moment(time) {
  const day = new Date(time).toLocaleDateString("sv");
  return day === new Date().toLocaleDateString("sv")
    ? clock(time, 24)
    : `${day} ${clock(time, 24)}`;
}

/**
 * @param {string} since
 * @param {string} until
 * @returns {string}
 */
export function span(since, until) {
  const end = Math.round(Date.parse(until) / 1000) * 1000;
  const isOneDay = new Date(since).toDateString() === new Date(end).toDateString();
  return `${moment(since)} to ${isOneDay ? clock(end, 24) : moment(end)}`;
}
