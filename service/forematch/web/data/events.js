// Reads server-sent events with fetch, because EventSource cannot send an Authorization header.

import { open, unreachable } from "./api.js";

const SILENCE_MS = 25_000; // The service says something every ten seconds.

function parse(frame) {
  const fields = {};
  for (const line of frame.split("\n")) {
    const colon = line.indexOf(": ");
    fields[line.slice(0, colon)] = line.slice(colon + 2);
  }
  return fields.event && { id: Number(fields.id), kind: fields.event, data: JSON.parse(fields.data) };
}

/**
 * Yields the events after number `after`, in batches. It ends when the tab is hidden: a browser
 * gives all of its tabs six connections to a host, and idle streams would use them up.
 */
export async function* eventBatches(path, after, signal) {
  const stream = new AbortController();
  const close = () => stream.abort();
  let silence = setTimeout(close, SILENCE_MS);
  document.addEventListener("visibilitychange", close, { signal: stream.signal });
  try {
    const response = await open(`${path}/events?after=${after}`, {
      signal: AbortSignal.any([signal, stream.signal]),
    });
    const reader = response.body.pipeThrough(new TextDecoderStream()).getReader();
    let rest = "";
    for (;;) {
      const { done, value } = await reader.read().catch(() => Promise.reject(unreachable()));
      if (done) return;
      clearTimeout(silence);
      silence = setTimeout(close, SILENCE_MS);
      const frames = (rest + value).split("\n\n");
      rest = frames.pop();
      yield frames.map(parse).filter(Boolean);
    }
  } catch (error) {
    if (!document.hidden) throw error;
  } finally {
    clearTimeout(silence);
    close();
  }
}
