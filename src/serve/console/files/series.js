// Asks for all that the chart shows of an answer.

import { ask } from "./api.js";
import { round, SERIES } from "./chart.js";
import { isUsable } from "./filter.js";
import { doubt } from "./warnings.js";

const MOST_STEPS = 150;
const MOST_MARKED = "100";

/**
 * The answers to a question, or a rejection with the refusal.
 * @param {Record<string, string>} question
 * @returns {Promise<Answer[]>}
 */
export async function answersTo(question) {
  /** @type {Reply<{answers: Answer[]}>} */
  const reply = await ask("query", { ...question, narrow: "on" });
  if (!reply.ok) {
    throw new Refusal(reply.error, reply.parameter);
  }
  for (const it of reply.answers) {
    doubt(it, [it.total, ...it.rows]);
  }
  return reply.answers;
}

export class Refusal extends Error {
  /**
   * @param {string} message
   * @param {string | undefined} parameter The one that is wrong.
   */
  constructor(message, parameter) {
    super(message);
    this.parameter = parameter;
  }
}

/**
 * The filter and the name of each half of the chart. There is one unless traffic goes both ways.
 * @param {Record<string, string>} question
 * @returns {Promise<{filter: string, name: string}[]>}
 */
async function halves(question) {
  const { filter = "" } = question;
  const [answer] = isUsable("direction") ? await answersTo({ ...question, by: "direction" }) : [];
  const ways = answer?.rows.map((row) => row.direction) ?? [];
  if (!ways.includes("outbound") || ways.length < 2) {
    return [{ filter, name: "" }];
  }
  const within = filter && `(${filter}) and `;
  const upper = ways.filter((way) => way !== "outbound").sort();
  return [
    { filter: `${within}not outbound`, name: upper.join(" and ") },
    { filter: `${within}outbound`, name: "outbound" },
  ];
}

/**
 * @param {Record<string, string>} question
 * @param {Answer} answer
 * @param {Overview} overview
 * @returns {Promise<Series>}
 */
export async function askSeries(question, answer, { incidents }) {
  const [since, until] = [Date.parse(answer.since), Date.parse(answer.until)];
  const step = round(until - since, MOST_STEPS);
  // Steps on round times stand still as a live chart moves on.
  const start = question.since
    ? answer.since
    : new Date(Math.floor(since / step) * step).toISOString();
  /** @type {Record<string, string>} */
  const times = until > since ? { since: start, until: answer.until, last: "" } : {};
  const inSteps = { ...question, ...times, step: `${step}ms`, series: "on", top: String(SERIES) };
  /** @type {Series} */
  const series = {
    labels: answer.rows.slice(0, SERIES).map((it) => it.label),
    halves: [],
    marks: [],
  };
  for (const { filter, name } of await halves({ ...question, ...times })) {
    series.halves.push({ name, steps: await answersTo({ ...inSteps, filter }) });
  }
  /** @type {Reply<Listed> | null} */
  const marked = incidents?.kept ? await ask("incidents", { ...times, top: MOST_MARKED }) : null;
  return { ...series, marks: marked?.ok ? marked.answers : [] };
}
