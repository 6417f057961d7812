const MAX_READ_AHEAD_BYTES = 1024 * 1024;

/**
 * Reads a short body of declared length before the response is handed over, so that an instance that dies
 * halfway through it fails the attempt, which can be retried. Any other body may be a stream and is left alone.
 */
export async function readAhead(response: Response): Promise<Response> {
  const { body, headers, status, statusText, url, type } = response;
  const length = Number(headers.get('content-length') ?? Infinity);
  if (!body || !response.ok || !(length <= MAX_READ_AHEAD_BYTES) || headers.has('content-encoding'))
    return response;
  return withProperties(new Response(await response.arrayBuffer(), { status, headers }), {
    statusText,
    url,
    type,
  });
}

/** Sets what the constructor of `Response` cannot, on the response and on its clones. */
export function withProperties(
  response: Response,
  properties: Partial<Pick<Response, 'redirected' | 'statusText' | 'type' | 'url'>>,
): Response {
  const cloneBare = response.clone.bind(response);
  const clone = (): Response => withProperties(cloneBare(), properties);
  for (const [name, value] of Object.entries({ ...properties, clone })) {
    Object.defineProperty(response, name, { value, configurable: true });
  }
  return response;
}
