import { waitAtMost } from '#common';

const MAX_BYTES = 1024 * 1024;
/** A crash breaks a body at once. One that takes longer is a download, whose head the caller must not be kept from. */
const MAX_WAIT_MS = 250;

/** Some versions of Node cancel a response's body when its clone is collected, so a clone lives as long as it does. */
const clones = new WeakMap<Response, Response>();

/**
 * Gives a short body of declared length a moment to arrive, and rejects if it breaks meanwhile, so that the attempt
 * can be repeated. A clone is read, which leaves the response itself as `fetch` made it.
 */
export async function readAhead(response: Response): Promise<void> {
  const { headers } = response;
  const length = Number(headers.get('content-length') ?? Infinity);
  if (!response.ok || !(length <= MAX_BYTES) || headers.has('content-encoding') || !response.body) return;
  const clone = response.clone();
  clones.set(response, clone);
  const reader = (clone.body as ReadableStream<Uint8Array>).getReader();
  const reading = readToEnd(reader);
  await waitAtMost(MAX_WAIT_MS, reading);
  // This ends a read that is still waiting, and leaves the response's own body alone.
  reader.cancel().catch(() => {});
  await reading;
}

async function readToEnd(reader: ReadableStreamDefaultReader<Uint8Array>): Promise<void> {
  while (!(await reader.read()).done);
}
