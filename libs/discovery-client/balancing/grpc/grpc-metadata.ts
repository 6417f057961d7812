import type { Metadata } from '@grpc/grpc-js';

export function textHeadersOf(metadata: Metadata): Headers {
  const headers = new Headers();
  for (const [name, values] of Object.entries(metadata.toJSON()))
    for (const value of values) if (typeof value === 'string') headers.append(name, value);
  return headers;
}

/** The metadata for one attempt. An entry that the hooks left alone keeps its several values. */
export function attemptMetadata(original: Metadata, changed: Headers | undefined): Metadata {
  const metadata = original.clone();
  // The call waits for the service as a whole, and must not stay with one instance that refuses it.
  metadata.setOptions({ ...original.getOptions(), waitForReady: false });
  if (!changed) return metadata;
  const before = textHeadersOf(original);
  for (const name of before.keys()) if (!changed.has(name)) metadata.remove(name);
  for (const [name, value] of changed) if (before.get(name) !== changed.get(name)) metadata.set(name, value);
  return metadata;
}
