// Follows the address and the probe, and shows the page for both.

import { ask } from "./api.js";
import { showBanner } from "./banner.js";
import { blank, find, make, show } from "./dom.js";
import { forgetExplanation, showExplanation } from "./explanation.js";
import { fill, learn } from "./filter.js";
import { flowsPage } from "./flows.js";
import { moment } from "./format.js";
import { healthPage } from "./health.js";
import { incidentsPage } from "./incidents.js";
import { askTraffic, showChoices, unitFor } from "./traffic.js";
import { current, link } from "./view.js";

/** In milliseconds: between two looks at the probe, and until one counts as unanswered. */
const PACE = 500;
const PATIENCE = 5000;

/** @type {Overview | null} */
let latest = null;
let heard = 0;
/** The view and the epoch that were last asked about, and when the next epoch may be. */
let asked = { view: "", epoch: "", next: 0 };

/**
 * @param {string} kind
 * @param {string} text
 * @returns {void}
 */
function showState(kind, text) {
  show(
    find("state"),
    make("span", { class: "name" }, latest?.status.probe),
    make("span", { class: `pill ${kind}` }, text),
  );
}

/** @returns {void} */
function showAway() {
  const since = heard ? `It last answered at ${moment(heard)}. ` : "";
  showState("bad", "Away");
  show(find("banner"));
  forgetExplanation();
  find("traffic").hidden = true;
  show(
    find("page"),
    blank(
      "The probe does not answer",
      `${since}This page tries again, and goes on when the probe is back.`,
    ),
  );
  [latest, asked] = [null, { view: "", epoch: "", next: 0 }];
}

/**
 * Asks about a new view at once, and about a new epoch after as long a pause as the last answer took.
 * @param {View} view
 * @param {Overview} overview
 * @returns {Promise<void>}
 */
async function refreshTraffic(view, overview) {
  const started = Date.now();
  const newest = overview.extent?.[1] ?? "";
  const mine = {
    view: JSON.stringify([view, unitFor(view, overview)]),
    epoch: Date.parse(view.until) <= Date.parse(newest) ? view.until : newest,
    next: Number.POSITIVE_INFINITY,
  };
  if (mine.view === asked.view && (mine.epoch === asked.epoch || started < asked.next)) {
    return;
  }
  find("traffic").setAttribute("aria-busy", String(mine.view !== asked.view));
  asked = mine;
  const draw = await askTraffic(view, overview).catch(() => null);
  mine.next = 2 * Date.now() - started;
  if (asked === mine) {
    const isAnswered = draw?.();
    // Without an answer, what is shown is out of date until the next attempt.
    find("traffic").setAttribute("aria-busy", String(!draw));
    if (!isAnswered && (overview.live || !draw)) {
      [mine.epoch, mine.next] = ["", Date.now() + 4 * PACE];
    }
  }
}

/**
 * @param {Overview} overview
 * @returns {void}
 */
function render(overview) {
  const { live, status, extent, incidents } = overview;
  const view = current();
  const pages = Object.entries({
    "": "Traffic",
    ...(incidents && { incidents: `Incidents${incidents.kept ? ` (${incidents.kept})` : ""}` }),
    ...(live && { flows: "Flows", health: "Health" }),
  });
  const page = pages.some(([name]) => name === view.page) ? view.page : "";
  document.title = `${status.probe} – flowsieve`;
  find("sign-out").hidden = !overview.has_token;
  show(
    find("pages"),
    pages.map(([name, label]) =>
      link({ page: name }, { "aria-current": name === page && "page" }, label),
    ),
  );
  if (live?.problems.length) {
    showState("bad", "Not measuring");
  } else {
    showState(live ? "good" : "", live ? "Live" : "Recorded");
  }
  showBanner(overview);
  showExplanation(overview);
  find("explanation").hidden = page !== "";
  find("traffic").hidden = page !== "" || !extent;
  if (page === "incidents") {
    show(find("page"), incidentsPage(overview));
  } else if (live && page) {
    show(find("page"), page === "flows" ? flowsPage(live) : healthPage(overview, live));
  } else if (extent) {
    show(find("page"));
    showChoices(view, overview);
    refreshTraffic(view, overview);
  } else if (!live) {
    show(find("page"), blank("No traffic", "These files hold no frames."));
  } else if (status.sample) {
    show(find("page"), blank("Waiting for the first epoch", "The probe has just started."));
  } else {
    show(
      find("page"),
      blank(
        "This probe keeps no sample",
        "Start it with a --sample-memory above 0, or see the Flows page.",
      ),
    );
  }
}

/** @returns {Promise<void>} */
async function learnWords() {
  /** @type {Reply<Words> | null} */
  const words = await ask("words").catch(() => null);
  if (words?.ok) {
    learn(words);
  }
}

/** @returns {Promise<void>} */
async function follow() {
  if (!document.hidden || !latest) {
    /** @type {Reply<Overview> | null} */
    const reply = await ask("overview", {}, PATIENCE).catch(() => null);
    if (reply?.ok) {
      if (!latest) {
        await learnWords();
      }
      [latest, heard] = [reply, Date.now()];
      render(reply);
    } else if (!latest || Date.now() - heard > 3 * PACE) {
      showAway();
    }
  }
  setTimeout(follow, PACE);
}

addEventListener("popstate", () => {
  fill(current());
  if (latest) {
    render(latest);
  }
});
// A reload may have brought other names.
find("filter").addEventListener("focus", learnWords);
find("sign-out").addEventListener("click", () => ask("sign-out").finally(() => location.reload()));
fill(current());
follow();
