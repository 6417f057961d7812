// Axios documents that `beforeRedirect` gets the options of the next request, but not that they include `href`. The
// documented `hostname` and `port` cannot replace it, because they name the proxy when the request goes through one.
import { Logger } from '@nestjs/common';
import { PrivatePart } from '#common';

const REDIRECT_HREF = new PrivatePart(
  'axios',
  'the field href in the options of beforeRedirect',
  'Every redirect is taken to lead to another host, so it loses the headers that an AttemptHook has set.',
);

const log = new Logger('LoadBalancer');

/** Returns the origin that a redirect leads to, from the options of `beforeRedirect`, or `undefined` if it is unknown. */
export function redirectOriginOf({ href }: Readonly<Record<string, unknown>>): string | undefined {
  if (!REDIRECT_HREF.check(typeof href === 'string', log)) return undefined;
  return URL.parse(href as string)?.origin;
}
