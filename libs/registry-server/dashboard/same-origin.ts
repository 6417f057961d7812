import type { IncomingHttpHeaders } from 'node:http';
import { HttpError } from '../http/reply.js';

/**
 * A browser sends its Basic credentials with any site's request. No form can set the header that the page sends,
 * and no script elsewhere may unless a host's CORS lets it; so the browser's own word on the sender counts too.
 */
export function requireSameOrigin(headers: IncomingHttpHeaders): void {
  const { origin, host, 'sec-fetch-site': site, 'x-forwarded-host': forwarded } = headers;
  if (headers['x-muster-dashboard'] === undefined || (site !== undefined && site !== 'same-origin')) {
    throw new HttpError(403, 'Only the dashboard itself may make this request');
  }
  // Browsers send Sec-Fetch-Site only over HTTPS and to localhost.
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
