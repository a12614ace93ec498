/** Taking a file from the user: chosen in a dialog, or dropped anywhere on the page. */

import { h } from "../dom.js";

export function dropZone(take, hint) {
  const onchange = () => {
    take(input.files[0]);
    // So that choosing the same file again, once it is corrected, counts as a change.
    input.value = "";
  };
  const input = h("input", { type: "file", onchange });
  return h("label.drop", {}, input, h("strong", {}, "Drop a file, or choose one"), hint);
}

/** Accept files dropped on any view. Otherwise the browser would open them in place of the page. */
export function acceptDrops(take) {
  const { body } = document;
  body.ondragover = (event) => {
    if (!event.dataTransfer.types.includes("Files")) return;
    event.preventDefault();
    body.classList.add("dragging");
  };
  body.ondragleave = () => body.classList.remove("dragging");
  body.ondrop = (event) => {
    body.classList.remove("dragging");
    const [file] = event.dataTransfer.files;
    if (!file) return;
    event.preventDefault();
    take(file);
  };
}
