import type { IncomingHttpHeaders } from 'node:http';
import { HttpError } from '../http/reply.js';

/**
 * Protects the dashboard's write routes against cross-site request forgery. This is needed because a browser
 * attaches its Basic credentials to a request to the registry whichever site makes it.
 *
 * The request must carry the `x-muster-dashboard` header, which no HTML form can set. A script on another
 * site could set it if the app that embeds the registry allows CORS, so the browser's `Sec-Fetch-Site` or
 * `Origin` header is checked too.
 */
export function requireSameOrigin(headers: IncomingHttpHeaders): void {
  const { origin, host, 'sec-fetch-site': site, 'x-forwarded-host': forwarded } = headers;
  if (headers['x-muster-dashboard'] === undefined || (site !== undefined && site !== 'same-origin')) {
    throw new HttpError(403, 'Only the dashboard itself may make this request');
  }
  // Browsers send `Sec-Fetch-Site` only over HTTPS and to localhost. Without it, `Origin` is compared with
  // the host instead.
  if (site !== undefined || origin === undefined) return;
  const ours = [
    host,
    String(forwarded ?? '')
      .split(',')[0]
      ?.trim(),
  ].filter(Boolean);
  if (!ours.some((name) => name?.toLowerCase() === origin.replace(/^https?:\/\//, ''))) {
    throw new HttpError(
      403,
      'The request comes from another site, or a proxy passes on neither Host nor X-Forwarded-Host',
    );
  }
}
