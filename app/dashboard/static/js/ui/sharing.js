/** Exporting a result: as the curl command that gives it, or as a file. */

import { apiKey } from "../api.js";
import { h } from "../dom.js";
import { attempt } from "./actions.js";
import { button } from "./controls.js";
import { openDialog } from "./dialog.js";

/** @typedef {{path: string, body?: object, file?: string}} Call A POST, of JSON or a named file. */

const quoted = (text) => `'${text.replaceAll("'", String.raw`'\''`)}'`;

/** JSON with a line for each field. */
function fieldByField(body) {
  const given = Object.entries(body).filter(([, value]) => value !== undefined);
  const lines = given.map((pair) => pair.map((half) => JSON.stringify(half)).join(": "));
  return `{${lines.join(",\n       ")}}`;
}

/** @param {Call} call */
function curlOf({ path, body, file }) {
  const parts = [
    `curl ${quoted(new URL(path, location.href).href)}`,
    // The key itself stays out of clipboards, chats and shell histories.
    apiKey.get() && '-H "Authorization: Bearer $API_KEY"',
    body && "-H 'Content-Type: application/json'",
    body ? `-d ${quoted(fieldByField(body))}` : `--data-binary ${quoted(`@${file}`)}`,
  ];
  return parts.filter(Boolean).join(" \\\n  ");
}

/** @param {Call[]} calls */
export function curlButton(calls) {
  return button("Copy as curl", async () => {
    const command = calls.map(curlOf).join("\n\n");
    const state = h("p", { role: "status" });
    openDialog("The same with curl", [h("pre", { tabIndex: 0 }, command), state]);
    try {
      await navigator.clipboard.writeText(command);
      state.textContent = "Copied to the clipboard.";
    } catch {
      state.textContent = "The browser keeps this page from the clipboard: copy the text above.";
    }
  });
}

/** @param {[label: string, file: string, content: () => Blob | Promise<Blob>][]} files */
export function exportMenu(files) {
  const opener = h("summary.button", {}, "Export");
  const close = () => {
    menu.open = false;
    opener.focus();
  };
  const download = (name, content) => async () => {
    close();
    const href = URL.createObjectURL(await content());
    h("a", { href, download: name }).click();
    setTimeout(() => URL.revokeObjectURL(href), 60_000);
  };
  const items = files.map(([label, name, content]) =>
    button(label, attempt(download(name, content))),
  );
  // A handler that returned false would cancel every other key.
  const onkeydown = (event) => {
    if (event.key === "Escape") close();
  };
  // Safari gives buttons no focus on a click, so the list takes it, and the menu stays open.
  const menu = h("details.menu", { onkeydown }, opener, h("div", { tabIndex: -1 }, items));
  menu.addEventListener("focusout", (event) => {
    if (!menu.contains(event.relatedTarget)) menu.open = false;
  });
  return menu;
}

export const jsonFile = (value) =>
  new Blob([JSON.stringify(value, null, 1)], { type: "application/json" });

/** @param {(string | number | undefined)[][]} rows */
export function csvFile(rows) {
  const cell = (value) => {
    if (typeof value !== "string") return value ?? "";
    // A spreadsheet would run text that starts like a formula.
    const text = /^\s*[=+\-@]/.test(value) ? `'${value}` : value;
    return `"${text.replaceAll('"', '""')}"`;
  };
  const lines = rows.map((row) => `${row.map(cell).join(",")}\r\n`);
  return new Blob(["\ufeff", ...lines], { type: "text/csv" });
}
