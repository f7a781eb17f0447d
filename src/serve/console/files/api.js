// Requests to the probe.

/** A question may wait for 10 s, and then take as long. */
const PATIENCE = 25_000;

/**
 * `path` with those of the `parameters` that have a value.
 * @param {string} path
 * @param {Record<string, string>} parameters
 * @returns {string}
 */
export function address(path, parameters) {
  const query = new URLSearchParams(Object.entries(parameters).filter(([, value]) => value));
  return query.size ? `${path}?${query}` : path;
}

/**
 * The probe's reply. It throws if there is none.
 * @template T
 * @param {string} path
 * @param {Record<string, string>} parameters
 * @returns {Promise<Reply<T>>}
 */
export async function ask(path, parameters = {}, patience = PATIENCE) {
  const response = await fetch(address(path, parameters), {
    headers: { Prefer: "errors-in-body" },
    signal: AbortSignal.timeout(patience),
  });
  if (response.status === 401) {
    // The token has changed. The same address now gives the page to sign in.
    location.reload();
  }
  return response.json();
}
