/** A one-factor model of a stored matrix, for those who have no history to fit one to. */

import { post } from "../api.js";
import { titleOf } from "../catalogue.js";
import { attempt } from "../ui/actions.js";
import { button, field, numberIn, numberInput } from "../ui/controls.js";
import { openDialog } from "../ui/dialog.js";

const LONGEST_TITLE = 60;

export const factorModelButton = (matrix) => button("Make a model of it", () => askFor(matrix));

function askFor(matrix) {
  const input = numberInput({ min: 0, max: 0.999, placeholder: "Basel's formula" });
  const hint =
    "From 0 to 0.999. Basel's falls from 0.24 for the best ratings to 0.12 for the worst.";
  const run = attempt(async () => {
    const correlation = numberIn(input);
    const { id } = await post("v1/models", {
      kind: "factor",
      name: `${titleOf(matrix).slice(0, LONGEST_TITLE)}, correlation ${correlation ?? "by Basel"}`,
      ratings: matrix.ratings,
      matrix: matrix.id,
      asset_correlation: correlation ?? "basel",
    });
    location.hash = `#/losses?${new URLSearchParams({ model: id })}`;
  });
  const action = { label: "Store it and compute losses", run };
  openDialog("A one-factor model of this matrix", field("Asset correlation", input, hint), action);
}
