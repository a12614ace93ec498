/** The data view: upload a file, see how it was read, and look at what is stored. */

import { list, pathOf, remove } from "../api.js";
import { stored, titleOf } from "../catalogue.js";
import { fill, h } from "../dom.js";
import { dotted, moment } from "../format.js";
import { button, segmented } from "../ui/controls.js";
import { confirmDeletion } from "../ui/dialog.js";
import { heading, placeholder, warnings } from "../ui/panels.js";
import { curlButton } from "../ui/sharing.js";
import { Stage } from "../ui/stage.js";
import { CONTENTS } from "./contents.js";
import { loadExamples } from "./examples.js";
import { KINDS } from "./kinds.js";
import { readingCard, refusedUpload } from "./mending.js";
import { Upload } from "./upload.js";

const SEPARATORS = { ",": "commas", ";": "semicolons", "\t": "tabs" };

/** @returns {import("../main.js").View} */
export function dataView() {
  const stage = new Stage();
  const shelf = h("div.shelf");
  const needs = h("small");
  let collection = "portfolios";
  /** The last upload, which can still be mended. */
  let inHand;
  let shownId;

  async function restock() {
    const kinds = Object.entries(KINDS);
    const lists = await Promise.all(kinds.map(([name]) => list(name)));
    const entry = (name, item) =>
      h(
        "li",
        {},
        button(titleOf(item), () => open(name, item.id), { "data-id": item.id }),
      );
    const group = ([name, { plural }], at) => [
      h("h2", {}, plural),
      lists[at].length
        ? h(
            "ul",
            {},
            lists[at].map((item) => entry(name, item)),
          )
        : h("small", {}, "None yet."),
    ];
    fill(shelf, kinds.map(group));
    mark(shownId);
  }

  function mark(id) {
    shownId = id;
    for (const entry of shelf.querySelectorAll("button"))
      entry.ariaCurrent = entry.dataset.id === id;
  }

  function welcome() {
    mark(undefined);
    return stage.run("Loading", async () => {
      await restock();
      const text =
        "Drop a CSV, Excel or Parquet file anywhere on this page, as it is. Or start with the" +
        " synthetic examples: a loan tape, a rating history, a macro history and two scenarios.";
      const examples = button("Load the example files", openExamples, { className: "primary" });
      return placeholder("Bring your data", text, examples);
    });
  }

  const openExamples = () =>
    stage.run("Loading the example files", async () => {
      const { portfolios: id } = await loadExamples();
      await restock();
      return report("portfolios", await stored("portfolios", id));
    });

  const open = (name, id) => stage.run("Loading", async () => report(name, await stored(name, id)));

  function send(upload) {
    inHand = upload;
    mark(undefined);
    const task = async () => {
      const item = await upload.send();
      await restock();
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
    mark(item.id);
    const upload = inHand?.item?.id === item.id ? inHand : undefined;
    const { next, figures, cards } = await CONTENTS[name](item);
    next?.classList.add("primary");
    const erase = () =>
      confirmDeletion(titleOf(item), "Finished results and fitted models are kept.", async () => {
        await remove(pathOf(name, item.id));
        await welcome();
      });
    const actions = [
      !item.built_in && button("Delete", erase),
      upload && curlButton([upload.call]),
      next,
    ];
    const reading = readingCard(name, item, upload, () => send(upload));
    return [
      heading(titleOf(item), originOf(item), actions),
      h("div.report", {}, figures, warnings(item.warnings, { folds: false }), reading, cards),
    ];
  }

  const take = (file) => file && send(new Upload(collection, file));
  const choose = (name) => {
    collection = name;
    fill(needs, KINDS[name].needs);
  };
  choose(collection);
  const nouns = Object.entries(KINDS).map(([name, { noun }]) => [name, noun]);
  const fields = [
    segmented("Kind of file", nouns, collection, choose),
    dropZone(take, needs),
    shelf,
  ];
  const examples = h("div.buttons", {}, button("Load the example files", openExamples));
  const side = h("section.side", { "aria-label": "Files" }, h("div.fields", {}, fields), examples);
  const element = h("div.view", {}, side, stage.element);
  acceptDrops(element, take);
  return {
    element,
    enter: () => (stage.element.hasChildNodes() ? restock().catch(welcome) : welcome()),
  };
}

function originOf({ summary, created_at }) {
  const { description, format, encoding, separator, sheet, header_row } = summary;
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

function dropZone(take, hint) {
  const onchange = () => {
    take(input.files[0]);
    // So that choosing the same file again, once it is corrected, counts as a change.
    input.value = "";
  };
  const input = h("input", { type: "file", onchange });
  return h("label.drop", {}, input, h("strong", {}, "Drop a file, or choose one"), hint);
}

function acceptDrops(element, take) {
  element.ondragover = (event) => {
    event.preventDefault();
    element.classList.add("dragging");
  };
  element.ondragleave = () => element.classList.remove("dragging");
  element.ondrop = (event) => {
    event.preventDefault();
    element.classList.remove("dragging");
    take(event.dataTransfer.files[0]);
  };
}
