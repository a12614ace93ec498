/** The forms that change how an uploaded file is read: its columns and its reading options. */

import { h } from "../dom.js";
import { words } from "../format.js";
import { field, folded, plainChoices, select, submitButton, textInput } from "../ui/controls.js";
import { failure } from "../ui/failure.js";
import { card, facts } from "../ui/panels.js";
import { KINDS, labelsOf } from "./kinds.js";
import { questionFields, questionsOf } from "./questions.js";

/** @typedef {import("./upload.js").Upload} Upload */

/** A form that applies only its changed controls to the upload, and then sends the file again. */
function rereadForm(build, again) {
  const changes = new Map();
  const watched = (control, apply) => {
    control.addEventListener("change", () => changes.set(control, apply));
    return control;
  };
  const onsubmit = (event) => {
    event.preventDefault();
    changes.forEach((apply, control) => apply(control.value.trim()));
    again();
  };
  return h("form", { onsubmit }, build(watched), submitButton("Read again"));
}

/**
 * Why a file was refused, with the service's choices where it offers any.
 * @param {Upload} upload
 */
export function refusedUpload(error, upload, again, otherRemedies) {
  if (error.status !== 422) return null;
  const questions = questionsOf(error.causes);
  const form = rereadForm((watched) => {
    const advice = questions.length ? "" : error.message;
    const [advised, others] = optionFields(upload, watched, advice, questions);
    const columns = columnFields(upload, watched, questions.length > 0);
    return [advised, questionFields(questions, upload, watched), columns, others];
  }, again);
  const title = questions.length ? "needs an answer" : "cannot be read";
  return failure(error, { title: `${upload.file.name} ${title}` }, form, otherRemedies);
}

/** A control for each field's column: a select once the file's headers are known, else text. */
function columnFields(upload, watched, folds = false) {
  const { headers, columns = {} } = upload.item?.summary ?? {};
  const { fields, terms = {}, dependence = {} } = KINDS[upload.collection];
  const labels = labelsOf(upload.collection);
  // The service knows rarer fields too, which are shown where it has read them.
  const isCounts = ["counts", "defaults"].includes(upload.item?.kind);
  const names = Object.keys(isCounts ? columns : { ...fields, ...columns });
  if (!names.length) return null;
  const fieldOf = (name) => {
    const said = upload.valuesOf("column").find((value) => value.startsWith(`${name}:`));
    const value = said?.slice(name.length + 1) ?? columns[name] ?? "";
    const control = headers
      ? select([["", "None"], ...plainChoices([...new Set([...headers, value])].filter(Boolean))], {
          value,
        })
      : textInput({ value, placeholder: "Automatic" });
    return field(
      labels[name] ?? words(name),
      watched(control, (header) => upload.set("column", `${name}:${header}`)),
    );
  };
  const grid = (some) => h("div.grid", {}, some.map(fieldOf));
  const fold = (title, rare) => {
    const unread = Object.keys(rare).filter((name) => !names.includes(name));
    return unread.length > 0 && folded(title, grid(unread));
  };
  const all = [grid(names), fold("Loan terms", terms), fold("Dependence on factors", dependence)];
  return headers && !folds ? all : folded("Name the columns", all);
}

/** The reading options' controls. Those named in the message `advice` are first; the rest fold. */
function optionFields(upload, watched, advice, questions = []) {
  const isAdvised = ({ name }) => new RegExp(`\\b${name}=|option \`${name}\``).test(advice);
  const isAsked = ({ name }) => questions.some(({ option }) => option === name);
  const fieldsOf = (option) => {
    const { name, label, choices, repeatable, about } = option;
    const given = upload.valuesOf(name);
    const values = repeatable ? [...given, ""] : [given[0] ?? ""];
    // A question's choices may be only suggestions, as for a date.
    const title = isAsked(option) && !repeatable ? `${label}, if another` : label;
    return values.map((value, at) => {
      const control = choices
        ? select([["", "Automatic"], ...choices], { value, title: about })
        : textInput({ value, title: about });
      const replace = (typed) => {
        upload.unset(name, value);
        upload.set(name, typed);
      };
      return field(
        at ? `${title}, ${at + 1}` : title,
        watched(control, replace),
        isAdvised(option) && ["The option ", h("code", {}, name)],
      );
    });
  };
  const grid = (some) => some.length > 0 && h("div.grid", {}, some.map(fieldsOf));
  const options = upload.options.filter((option) => !(option.choices && isAsked(option)));
  const others = options.filter((option) => !isAdvised(option));
  return [grid(options.filter(isAdvised)), folded("Reading options", grid(others))];
}

/**
 * The card that shows which column was read as which field. With `upload`, it can be changed.
 * @param {Upload} [upload]
 */
export function readingCard(collection, { summary, warnings }, upload, again) {
  if (!summary?.headers?.length) return null;
  const others =
    summary.other_columns.length > 0 &&
    h("p.note", {}, `Other columns: ${summary.other_columns.join(", ")}`);
  const title = "How it was read";
  if (upload) {
    const advice = warnings.map(({ detail }) => detail).join(" ");
    const form = rereadForm(
      (watched) => [columnFields(upload, watched), others, optionFields(upload, watched, advice)],
      again,
    );
    const hasFields = Object.keys({ ...labelsOf(collection), ...summary.columns }).length > 0;
    const change = hasFields ? "Choose another column for any field" : "Change any option";
    return card({ title, note: `${change}, and read the file again.` }, form);
  }
  const labels = labelsOf(collection);
  const read = Object.entries(summary.columns).map(([name, header]) => [
    labels[name] ?? words(name),
    header,
  ]);
  return card(
    { title, note: "To read it differently, upload the file again." },
    facts(read),
    others,
  );
}
