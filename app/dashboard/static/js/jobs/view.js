/** The jobs view: past and present jobs, newest first. */

import { get, pathOf, remove } from "../api.js";
import { fill, h } from "../dom.js";
import { duration, fixedPercent, MISSING, moment, words } from "../format.js";
import { JOB_KINDS } from "../terms.js";
import { attempt, confirmDeletion } from "../ui/actions.js";
import { button, viewLink } from "../ui/controls.js";
import { heading, placeholder, table } from "../ui/panels.js";
import { Stage } from "../ui/stage.js";
import { describe } from "./describe.js";
import { cancel, isActive, jobLink } from "./follow.js";

const PAGE = 25;
const MAX_SHOWN = 1000;
const REFRESH_MS = 1500;

/** @returns {import("../main.js").View} */
export function jobsView() {
  const stage = new Stage();
  const body = h("div.report");
  const descriptions = new Map();
  let limit = PAGE;
  let timer;

  async function learnAbout({ id, kind }) {
    const request = await get(`${pathOf("jobs", id)}/request`).catch(() => null);
    if (request) descriptions.set(id, await describe(kind, request));
  }

  async function refresh() {
    const { items: jobs, next } = await get(`v1/jobs?limit=${limit}`);
    await Promise.all(jobs.filter(({ id }) => !descriptions.has(id)).map(learnAbout));
    const showMore = attempt(() => {
      limit += PAGE;
      return refresh();
    });
    const more =
      next && limit < MAX_SHOWN && button("Show more", showMore, { "data-focus": "more" });
    keepingFocus(body, () => fill(body, jobs.length ? listing(jobs) : noJobs(), more));
    clearTimeout(timer);
    if (jobs.some(isActive))
      timer = setTimeout(() => body.isConnected && refresh().catch(enter), REFRESH_MS);
  }

  function listing(jobs) {
    const columns = [
      { title: "Job", cell: openingLink },
      { title: "Request", text: true, cell: ({ id }) => descriptions.get(id) },
      { title: "Status", text: true, cell: statusOf },
      { title: "Submitted", text: true, cell: (job) => moment(job.created_at) },
      { title: "Took", cell: timeTaken },
      { title: "Action", cell: (job) => actionOn(job, refresh) },
    ];
    const subtitle = "Newest first. A job's link reopens its result, and can be shared.";
    return [heading("Jobs", subtitle), h("section.card.flush", {}, table("Jobs", columns, jobs))];
  }

  const enter = () => stage.run("Loading", () => refresh().then(() => body));
  return { element: h("div.view.whole", {}, stage.element), enter };
}

function noJobs() {
  const text =
    "Fits and Monte Carlo simulations run as jobs. Each is kept here with a link that reopens it.";
  return placeholder("No jobs yet", text, viewLink("Fit a model", "fit"));
}

function openingLink(job) {
  const link = jobLink(job, JOB_KINDS[job.kind] ?? words(job.kind));
  link.dataset.focus = `open ${job.id}`;
  return link;
}

function statusOf({ status, progress }) {
  const running = status === "running" && ` ${fixedPercent(0)(progress)}`;
  return h("span.status", { "data-status": status }, words(status), running);
}

function timeTaken({ started_at: start, finished_at: end }) {
  return start && end ? duration((new Date(end) - new Date(start)) / 1000) : MISSING;
}

function actionOn(job, refresh) {
  const properties = { className: "quiet", "data-focus": `act ${job.id}` };
  if (isActive(job))
    return button(
      "Cancel",
      attempt(() => cancel(job).then(refresh)),
      properties,
    );
  const erase = () => remove(pathOf("jobs", job.id)).then(refresh);
  const consequence = "Its result goes with it. A model that it fitted is kept.";
  return button("Delete", () => confirmDeletion("this job", consequence, erase), properties);
}

/** Redraw the list and restore the keyboard's focus, which would be lost at every poll. */
function keepingFocus(element, redraw) {
  const mark = document.activeElement.dataset.focus;
  redraw();
  [...element.querySelectorAll("[data-focus]")].find((one) => one.dataset.focus === mark)?.focus();
}
