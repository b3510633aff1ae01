const TIMEOUT_MS = 30_000;

/** `status` is the HTTP status, or 0 where the server did not answer. */
export class Problem extends Error {
  constructor(status, detail) {
    super(detail);
    this.status = status;
  }
}

export function address(path, parameters = {}) {
  const query = new URLSearchParams(Object.entries(parameters).filter(([, value]) => value)).toString();
  return query ? `${path}?${query}` : path;
}

export const apiAddress = (path, parameters) => address(`/api/v1/${path}`, parameters);

export async function get(path, parameters) {
  let response, body;
  try {
    response = await fetch(apiAddress(path, parameters), { signal: AbortSignal.timeout(TIMEOUT_MS) });
    body = await response.text();
  } catch {
    throw new Problem(0, "the server does not answer");
  }
  if (response.ok) return JSON.parse(body);
  const isOurs = response.headers.get("content-type") === "application/json";
  throw new Problem(response.status, isOurs ? JSON.parse(body).detail : `the server answered ${response.status}`);
}

/** Trades the token for a session cookie, so that the token is kept nowhere. */
export async function signIn(token) {
  const request = { method: "POST", headers: { Authorization: `Bearer ${token}` } };
  return fetch("/sign-in", request).then((response) => response.ok, () => false);
}
