// Questions to the server, and the corrections that it has not yet said it saved.

const PATIENCE_MS = 20_000;
const token = new URLSearchParams(location.search).get("token") ?? "";

export class Unreachable extends Error {}

// With a body, it is a request to change something.
export async function ask(path, query, body) {
  const post = body && {
    method: "POST",
    headers: { "Content-Type": "application/json" },
    body: JSON.stringify(body),
  };
  const address = `${path}?${new URLSearchParams(query)}&${new URLSearchParams({ token })}`;
  let response, text;
  try {
    response = await fetch(address, { ...post, signal: AbortSignal.timeout(PATIENCE_MS) });
    text = await response.text();
  } catch {
    throw new Unreachable();
  }
  if (!response.ok) throw new Error(text);
  return JSON.parse(text);
}

// Sends changes one at a time. One that cannot reach the server waits, with those behind it.
export class Outbox {
  waiting = [];
  #isSending = false;

  constructor(onFailure) {
    this.onFailure = onFailure;
    addEventListener("beforeunload", (event) => this.waiting.length && event.preventDefault());
  }

  add(words, send) {
    this.waiting.push({ words, send });
    return this.flush();
  }

  async flush() {
    if (this.#isSending) return;
    this.#isSending = true;
    while (this.waiting.length) {
      const [{ words, send }] = this.waiting;
      try {
        await send();
      } catch (error) {
        this.onFailure(error, words);
        if (error instanceof Unreachable) break;
      }
      this.waiting.shift();
    }
    this.#isSending = false;
  }
}
