import type { Metadata } from '@grpc/grpc-js';

/** Copies the text entries of gRPC metadata into `Headers`, for an `AttemptHook`. Binary entries are left out. */
export function textHeadersOf(metadata: Metadata): Headers {
  const headers = new Headers();
  for (const [name, values] of Object.entries(metadata.toJSON()))
    for (const value of values) if (typeof value === 'string') headers.append(name, value);
  return headers;
}

/**
 * Returns the metadata for one attempt: a copy of `original`, with the changes that the hooks have made in `changed`.
 * An entry that the hooks left alone keeps its separate values, which `Headers` would have joined.
 */
export function attemptMetadata(original: Metadata, changed: Headers | undefined): Metadata {
  const metadata = original.clone();
  // With `waitForReady`, the call waits for any instance of the service. A single attempt must fail at once if its
  // instance refuses it, so that the call can try another.
  metadata.setOptions({ ...original.getOptions(), waitForReady: false });
  if (!changed) return metadata;
  const before = textHeadersOf(original);
  for (const name of before.keys()) if (!changed.has(name)) metadata.remove(name);
  for (const [name, value] of changed) if (before.get(name) !== changed.get(name)) metadata.set(name, value);
  return metadata;
}
