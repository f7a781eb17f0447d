// The latest surge, and the button that copies its rule.

import { ask } from "./api.js";
import { find, make, show } from "./dom.js";
import { figure, moment, percent, rate, span, whole } from "./format.js";
import { choice, current, link } from "./view.js";
import { showWarnings, warningsOf } from "./warnings.js";

/** Milliseconds between two explanations of a running probe. */
const PAUSE = 10_000;
const FORMATS = { nft: "nftables", flowspec: "FlowSpec", pcap: "tcpdump" };
const VERDICTS = { attack: "Attack", unclear: "Unclear", benign: "Benign" };
const TITLES = { attack: "Attack", unclear: "Unclear surge", benign: "No attack, but a surge" };

/** @type {{asked: string, time: number}} */
let last = { asked: "", time: 0 };

/**
 * @param {Pattern} pattern
 * @returns {string}
 */
function harm({ before, harm }) {
  if (!before || harm === null) {
    return "unknown";
  }
  const most = rate(before.packets_upper, "packets");
  return harm === 0
    ? `no good traffic matched (at most ${most})`
    : `${percent(harm)} of the victim's packets (${rate(before.packets_lower, "packets")} to ${most})`;
}

/**
 * @param {Pattern} pattern
 * @returns {string}
 */
function whyNoRule({ verdict, harmful }) {
  if (verdict !== "attack") {
    return verdict === "benign" ? "this is no attack" : "it is unclear whether this is an attack";
  }
  return harmful
    ? "it would drop much of this host's good traffic"
    : "the flood has no one victim or source";
}

/**
 * Both rates, or both amounts if the explanation is of one moment.
 * @param {Amounts} amounts
 * @param {Explanation} explanation
 * @returns {string}
 */
function rates(amounts, { since, until }) {
  const seconds = since === until ? 0 : 1;
  return `${figure(amounts, "packets", seconds).join(" ")}, ${figure(amounts, "bytes", seconds).join(" ")}`;
}

/**
 * @param {string} name
 * @param {Child} value
 * @returns {Element}
 */
function fact(name, value) {
  return make("div", {}, make("dt", {}, name), make("dd", {}, value));
}

/**
 * @param {Pattern} pattern
 * @returns {string}
 */
function titleOf({ kind, victim, victim_network: network, other_victims: others }) {
  const more = others.length > 0 ? ` and ${others.length} more` : "";
  return `${kind} to ${victim.endsWith("/0") ? "many hosts" : victim}${network ? ` (${network})` : ""}${more}`;
}

/**
 * @param {Pattern} pattern
 * @returns {Remark[]}
 */
function cautionsOf({ verdict, cautions }) {
  return verdict === "benign" ? [] : cautions;
}

/**
 * @param {Pattern} pattern
 * @param {Explanation} explanation
 * @returns {Element}
 */
function describe(pattern, explanation) {
  const { now, filter, verdict, evidence } = pattern;
  const share =
    percent(pattern.share_of_surge) + (pattern.overlaps ? " beyond the other patterns" : "");
  return make(
    "li",
    {},
    make("h3", {}, titleOf(pattern)),
    make(
      "dl",
      {},
      fact("Verdict", [`${VERDICTS[verdict]}.`, ...evidence.map(({ text }) => text)].join(" ")),
      fact("Rate", rates(now, explanation)),
      fact(explanation.before_since ? "Of the surge" : "Of the traffic", share),
      fact("Sources", `at least ${whole(pattern.sources_at_least)}`),
      fact("Harm", harm(pattern)),
      cautionsOf(pattern).map(({ text }) =>
        fact("Caution", make("span", { class: "caution" }, text)),
      ),
      !pattern.has_rule && fact("No rule", whyNoRule(pattern)),
    ),
    link(
      { page: "", filter, by: "src/auto" },
      { title: "Show this traffic" },
      make("code", {}, filter),
    ),
  );
}

/**
 * What must be read before the rule is copied: the gravest pattern's verdict, and each caution.
 * @param {Explanation} explanation
 * @returns {Element}
 */
function brief(explanation) {
  const { patterns, total } = explanation;
  const [first] = patterns;
  const cautions = new Set(patterns.flatMap(cautionsOf).map(({ text }) => text));
  const [worst] = patterns
    .filter((it) => it.has_rule)
    .toSorted((a, b) => (b.harm ?? 2) - (a.harm ?? 2));
  const isOne = patterns.length === 1;
  return make(
    "dl",
    {},
    first && fact("Verdict", `${titleOf(first)}. ${first.evidence[0]?.text ?? ""}`),
    fact(isOne ? "Rate" : "In all", rates(total, explanation)),
    worst
      ? fact("Harm", harm(worst) + (isOne || worst.harm === 0 ? "" : ", for the worst pattern"))
      : first && fact("No rule", whyNoRule(first)),
    cautions.size > 0 &&
      fact("Caution", make("span", { class: "caution" }, [...cautions].join(" "))),
  );
}

/**
 * @param {Explanation} explanation
 * @param {string} format
 * @param {boolean} isLive
 * @param {Warning[]} warnings
 * @returns {Element}
 */
function card(explanation, format, isLive, warnings) {
  const { since, until, ongoing, patterns, rule } = explanation;
  const isAttack = patterns.some(({ attack }) => attack);
  const what = TITLES[patterns[0]?.verdict ?? "benign"];
  const when = ongoing && isLive ? `since ${moment(since)}` : `from ${span(since, until)}`;
  const title = explanation.before_since ? `${what} ${when}` : `What dominates ${when}`;
  const formats = Object.entries(FORMATS).map(
    ([name, label]) =>
      /** @type {[string, Partial<View>, boolean]} */ ([label, { rule: name }, name === format]),
  );
  const copy = rule ? "Copy the rule" : "No rule";
  const count = patterns.length > 1 ? `The ${patterns.length} patterns` : "The pattern";
  const body = [
    brief(explanation),
    warnings.map(({ text }) => make("p", { class: "caution" }, `Warning: ${text}`)),
    make(
      "div",
      { class: "tools" },
      make("button", { id: "copy", class: "primary", disabled: !rule }, copy),
      choice("Format of the rule", formats),
      make(
        "details",
        { id: "rule-box" },
        make("summary", {}, rule ? `${count} and the rule` : count),
        make(
          "ol",
          {},
          patterns.map((pattern) => describe(pattern, explanation)),
        ),
        rule && make("pre", { id: "rule" }, rule),
      ),
    ),
  ];
  return isAttack && (ongoing || !isLive)
    ? make("section", { class: "card attack" }, make("h2", {}, title), ...body)
    : make(
        "details",
        { class: "card" },
        make("summary", {}, title, ongoing ? "" : ", now over"),
        ...body,
      );
}

/**
 * Asks again if that is due, or if the alerts or the open incidents have changed.
 * @param {Overview} overview
 * @returns {Promise<void>}
 */
export async function showExplanation({ live, extent, incidents }) {
  const format = current().rule || "nft";
  const alerts = live?.report?.alerts.map(({ alert }) => alert.name) ?? [];
  const open = incidents?.gravest.map((it) => [it.id, it.title, it.active, it.changes.at(-1)]);
  const asked = JSON.stringify([format, [...new Set(alerts)].sort(), open]);
  if (!extent || (asked === last.asked && (!live || Date.now() - last.time < PAUSE))) {
    return;
  }
  const mine = { asked, time: Number.POSITIVE_INFINITY };
  last = mine;
  /** @type {Reply<{answers: Explanation[]}>} */
  const reply = await ask("explain", { rule: format }).catch(() => ({
    ok: false,
    error: "no answer",
  }));
  mine.time = Date.now();
  if (last === mine) {
    const found = reply.ok ? reply.answers[0] : undefined;
    showWarnings("explanation", warningsOf(found), (own) =>
      show(
        find("explanation"),
        found?.patterns.length ? card(found, format, live !== null, own) : null,
        !reply.ok && make("p", { class: "notice doubt" }, `No explanation for now: ${reply.error}`),
      ),
    );
  }
}

/** @returns {void} */
export function forgetExplanation() {
  last = { asked: "", time: 0 };
  showWarnings("explanation", [], () => show(find("explanation")));
}

/** @returns {Promise<void>} */
async function copyRule() {
  const [button, rule] = [find("copy"), find("rule")];
  try {
    await navigator.clipboard.writeText(rule.textContent ?? "");
    button.textContent = "Copied";
  } catch {
    // Over plain HTTP, a browser offers only the older way.
    find("rule-box").setAttribute("open", "");
    getSelection()?.selectAllChildren(rule);
    button.textContent = document.execCommand("copy") ? "Copied" : "Selected: now copy it";
  }
}

find("explanation").addEventListener("click", (event) => {
  if (event.target === find("copy")) {
    copyRule();
  }
});
