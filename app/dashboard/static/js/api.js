/** Calls to the public API. Paths are relative, so the page also works under a proxy's prefix. */

const KEY = "creditloss.key";

/** The API key lives as long as the tab. */
export const apiKey = {
  get: () => sessionStorage.getItem(KEY),
  set: (key) => (key ? sessionStorage.setItem(KEY, key) : sessionStorage.removeItem(KEY)),
};

/**
 * One entry of a problem document's `errors`.
 * @typedef {object} Cause
 * @property {string} detail
 * @property {string} [pointer]
 * @property {number} [row]
 * @property {string} [column]
 * @property {string} [option] The option that resolves the error when set to one of `choices`.
 * @property {string[]} [choices]
 * @property {string} [value] The label that a mapping lacks.
 * @property {string} [sheet]
 * @property {string} [job_route] Where the request can run as a job, if it is too much inline.
 */

/** An error from the service, made from its problem document. Status 0 means no response. */
export class Problem extends Error {
  /** @param {{status: number, detail: string, errors?: Cause[]}} document */
  constructor({ status, detail, errors = [] }) {
    super(detail);
    this.status = status;
    this.causes = errors;
    /** Whether the same call may well succeed later. */
    this.isTransient = status === 0 || status === 429 || status >= 500;
  }
}

/**
 * Send a request with the API key. A Blob body goes as a file, and any other as JSON.
 * @param {string} path
 * @param {{method?: string, body?: object | Blob, signal?: AbortSignal}} [options]
 * @returns {Promise<Response>} A successful one: any other is thrown as a `Problem`.
 */
export async function send(path, { method = "GET", body, signal } = {}) {
  const headers = apiKey.get() ? { Authorization: `Bearer ${apiKey.get()}` } : {};
  const isFile = body instanceof Blob;
  if (body) headers["Content-Type"] = isFile ? "application/octet-stream" : "application/json";
  const sent = { method, headers, signal, body: isFile ? body : JSON.stringify(body) };
  const response = await fetch(path, sent).catch(() => {
    signal?.throwIfAborted();
    throw new Problem({ status: 0, detail: "Check that the service is running and reachable." });
  });
  if (response.ok) return response;
  const { status, statusText } = response;
  const problem = await response.json().catch(() => null);
  throw new Problem({ detail: `The answer was ${status} ${statusText}.`, ...problem, status });
}

export const get = async (path, signal) => (await send(path, { signal })).json();

export const post = async (path, body, signal) =>
  (await send(path, { method: "POST", body, signal })).json();

export const remove = (path) => send(path, { method: "DELETE" });

/** The path of a stored item or a job. */
export const pathOf = (collection, id) => `v1/${collection}/${encodeURIComponent(id)}`;

/**
 * @param {string} path
 * @param {Iterable<[string, string]>} options
 */
export function withQuery(path, options) {
  const query = String(new URLSearchParams([...options]));
  return query ? `${path}?${query}` : path;
}

/** All of a collection's items: the built-in ones, then the newest. */
export async function list(collection) {
  const items = [];
  for (let query = "?limit=1000"; query;) {
    const page = await get(`v1/${collection}${query}`);
    items.push(...page.items);
    query = page.next && new URL(page.next, location.href).search;
  }
  return items;
}
