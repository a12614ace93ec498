/** The data view: upload a file, see how it was read, and look at what is stored. */

import { pathOf, remove } from "../api.js";
import { stored, titleOf } from "../catalogue.js";
import { fill, h } from "../dom.js";
import { dotted, moment } from "../format.js";
import { confirmDeletion } from "../ui/actions.js";
import { button, segmented } from "../ui/controls.js";
import { heading, placeholder, withWarnings } from "../ui/panels.js";
import { curlButton } from "../ui/sharing.js";
import { Stage } from "../ui/stage.js";
import { CONTENTS } from "./contents.js";
import { dropZone } from "./drop.js";
import { loadExamples } from "./examples.js";
import { KINDS } from "./kinds.js";
import { readingCard, refusedUpload } from "./reading-forms.js";
import { StoredList } from "./stored-list.js";
import { Upload } from "./upload.js";

const SEPARATORS = { ",": "commas", ";": "semicolons", "\t": "tabs" };

/** @returns {import("../main.js").View & {take: (file?: File) => void}} */
export function dataView() {
  const stage = new Stage();
  const storedList = new StoredList((name, id) => open(name, id));
  const needs = h("small");
  let collection = "portfolios";
  /** The last upload, whose file can still be read again with other options. */
  let lastUpload;

  function welcome() {
    storedList.mark(undefined);
    return stage.run("Loading", async () => {
      await storedList.reload();
      const text =
        "Drop a CSV, Excel (.xlsx, .xls, .xlsb), OpenDocument (.ods) or Parquet file anywhere on" +
        " this page, as it is. Or start with the synthetic examples: a loan tape, a rating" +
        " history, a matrix, a macro history and two scenarios.";
      const examples = button("Load the example files", openExamples, { className: "primary" });
      return placeholder("Bring your data", text, examples);
    });
  }

  const openExamples = () =>
    stage.run("Loading the example files", async () => {
      const { portfolios: id } = await loadExamples();
      await storedList.reload();
      return report("portfolios", await stored("portfolios", id));
    });

  const open = (name, id) => stage.run("Loading", async () => report(name, await stored(name, id)));

  function send(upload) {
    lastUpload = upload;
    choose(upload.collection);
    storedList.mark(undefined);
    const task = async () => {
      const item = await upload.send();
      await storedList.reload();
      return report(upload.collection, item);
    };
    stage.run(`Reading ${upload.file.name}`, task, (error) =>
      refusedUpload(error, upload, () => send(upload), otherKinds(upload)),
    );
  }

  /** A refused file may simply have been dropped as the wrong kind. */
  function otherKinds({ collection: tried, file }) {
    const offers = Object.entries(KINDS)
      .filter(([name]) => name !== tried)
      .map(([name, { one }]) =>
        button(`Read it as ${one}`, () => send(new Upload(name, file)), { className: "quiet" }),
      );
    return h("div.actions", {}, h("small", {}, `It was read as ${KINDS[tried].one}.`), offers);
  }

  async function report(name, item) {
    storedList.mark(item.id);
    const upload = lastUpload?.item?.id === item.id ? lastUpload : undefined;
    const { next, also, figures, checks, cards } = await CONTENTS[name](item);
    next?.classList.add("primary");
    const erase = () =>
      confirmDeletion(titleOf(item), "Results and models that came of it are kept.", async () => {
        await remove(pathOf(name, item.id));
        await welcome();
      });
    const actions = [
      !item.built_in && button("Delete", erase),
      upload && curlButton([upload.call]),
      also,
      next,
    ];
    const reading = readingCard(name, item, upload, () => send(upload));
    const headline = withWarnings(figures, item.warnings, { folds: false });
    return [
      heading(titleOf(item), originOf(item), actions),
      h("div.report", {}, headline, checks, reading, cards),
    ];
  }

  const take = (file) => file && send(new Upload(collection, file));
  const nouns = Object.entries(KINDS).map(([name, { noun }]) => [name, noun]);
  const kinds = segmented("Kind of file", nouns, collection, choose);
  choose(collection);

  function choose(name) {
    collection = name;
    kinds.querySelector(`[value="${name}"]`).checked = true;
    fill(needs, KINDS[name].needs);
  }

  function enter(query) {
    if (Object.hasOwn(KINDS, query.get("kind"))) choose(query.get("kind"));
    return stage.element.hasChildNodes() ? storedList.reload().catch(welcome) : welcome();
  }

  const fields = h("div.fields", {}, kinds, dropZone(take, needs), storedList.element);
  const examples = h("div.buttons", {}, button("Load the example files", openExamples));
  const side = h("section.side", { "aria-label": "Files" }, fields, examples);
  return { element: h("div.view", {}, side, stage.element), enter, take };
}

function originOf({ summary, created_at, ...item }) {
  const {
    description = item.description,
    format,
    encoding,
    separator,
    sheet,
    header_row,
  } = summary ?? {};
  return (
    description ??
    dotted(
      `Stored ${moment(created_at)}`,
      format?.toUpperCase(),
      encoding,
      separator && `separated by ${SEPARATORS[separator] ?? separator}`,
      sheet && `sheet ${sheet}`,
      header_row && `headers in row ${header_row}`,
    )
  );
}
