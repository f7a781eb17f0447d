// After a click on a row: the key that tells most about the traffic that is left.

import { ask } from "./api.js";
import { isUsable } from "./filter.js";

/** In the address, it stands for the key that is yet to be chosen. */
export const BEST = "best";
/** Keys in rounds, each with its worth. A later round is asked only if no key has told enough. */
const ROUNDS = [
  { dst: 1.2, "proto+sport": 1, "proto+dport": 1 },
  { "src-as": 1, src: 1, "src/24/48": 0.8, flags: 0.5, length: 0.4, ttl: 0.2 },
];
const ENOUGH = 0.1;
const ROWS = "20";

/**
 * The chance that two packets are in one row, which is small for random ports or forged sources. A
 * key that the filter has fixed tells nothing.
 * @param {Answer} answer
 * @param {string} filter
 * @returns {number}
 */
function concentration({ rows, total, unit }, filter) {
  const terms = new Set(filter.split(" and "));
  const isFixed = rows[0]?.filter.split(" and ").every((term) => terms.has(term));
  const shares = rows.map((row) => row[unit] / Math.max(total[unit], 1));
  return isFixed ? 0 : shares.reduce((sum, share) => sum + share * share, 0);
}

/**
 * @param {Record<string, string>} question
 * @returns {Promise<string>}
 */
export async function bestKey(question) {
  let best = { key: "dst", score: 0 };
  for (const round of ROUNDS) {
    for (const [key, worth] of Object.entries(round).filter(([key]) => isUsable(key))) {
      /** @type {Reply<{answers: Answer[]}>} */
      const reply = await ask("query", { ...question, by: key, top: ROWS, narrow: "on" });
      const answer = reply.ok ? reply.answers[0] : undefined;
      const score = answer ? worth * concentration(answer, question.filter ?? "") : 0;
      best = score > best.score ? { key, score } : best;
    }
    if (best.score >= ENOUGH) {
      break;
    }
  }
  return best.key;
}
