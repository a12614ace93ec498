/** The query options of uploads, as the service's OpenAPI document lists them. */

import { get } from "../api.js";
import { words } from "../format.js";
import { KINDS, READING_OPTIONS } from "./kinds.js";

/** Options that are set elsewhere on the page. */
const ELSEWHERE = ["name", "column"];
/** Other spellings of the decimal marks. */
const SYNONYMS = [".", ",", "dot"];

/**
 * @typedef {object} Option
 * @property {string} name
 * @property {string} label
 * @property {[string, string][]} [choices] Without them it takes any text.
 * @property {boolean} repeatable
 * @property {string} [about]
 */

let specification;

/**
 * A collection's upload options. One without a label shows its name, so a new one needs no code.
 * @returns {Promise<Option[]>}
 */
export async function optionsOf(collection) {
  specification ??= get("openapi.json");
  const document = await specification.catch(() => (specification = undefined));
  const parameters = document?.paths[`/v1/${collection}`].post.parameters ?? [];
  const listed = new Map(
    parameters.filter((one) => one.in === "query").map((one) => [one.name, one]),
  );
  const known = { ...READING_OPTIONS, ...KINDS[collection].options };
  const names = [...new Set([...Object.keys(known), ...listed.keys()])];
  return names
    .filter((name) => !ELSEWHERE.includes(name))
    .map((name) => {
      const [label, labels] = [known[name] ?? words(name)].flat();
      const { schema = {}, description } = listed.get(name) ?? {};
      const { type, enum: values } = schema.anyOf?.[0] ?? schema;
      const offered = type === "boolean" ? ["false", "true"] : (values ?? []);
      const choices = new Map(Object.entries(labels ?? {}));
      for (const one of offered) {
        if (!choices.has(one) && !SYNONYMS.includes(one)) choices.set(one, words(String(one)));
      }
      return {
        name,
        label,
        choices: choices.size ? [...choices] : undefined,
        // A list of grades is one ordered whole, which a later answer replaces.
        repeatable: type === "array" && name !== "grades",
        about: description ?? schema.description,
      };
    });
}
