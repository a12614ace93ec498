/** Describing a job's request in one line. */

import { nameOf } from "../catalogue.js";
import { dotted, plural } from "../format.js";
import { FIT_KINDS, FIT_METHODS, LOSSES, METHODS } from "../terms.js";

export async function describe(kind, request) {
  if (kind === "fit") {
    const history = await nameOf("histories", request.history);
    const covariates = request.covariates?.map((one) => one.name ?? one).join(", ");
    return dotted(FIT_KINDS[request.kind], history, covariates, FIT_METHODS[request.method]);
  }
  return dotted(
    await nameOf("portfolios", request.portfolio),
    request.model && (await nameOf("models", request.model)),
    plural(request.horizon, "year"),
    request.loss !== "default" && LOSSES[request.loss],
    METHODS[request.method],
  );
}
