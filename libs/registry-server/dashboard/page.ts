import type { RequestContext } from '../http/request-context.js';
import type { Reply } from '../http/reply.js';

const POLICY = [
  "default-src 'none'",
  "script-src 'self'",
  "style-src 'self'",
  "img-src 'self'",
  "connect-src 'self'",
  "base-uri 'none'",
  "form-action 'none'",
  "frame-ancestors 'none'",
  "require-trusted-types-for 'script'",
  "trusted-types 'none'",
].join('; ');

/** The style sheets, in the order in which they apply. */
const STYLES = ['base', 'parts', 'summary', 'fleet', 'dialogs', 'narrow'];

export const BROWSER_HEADERS: Readonly<Record<string, string>> = {
  'content-security-policy': POLICY,
  'x-content-type-options': 'nosniff',
  'referrer-policy': 'same-origin',
};

/**
 * Returns the dashboard's HTML shell, which its script fills in. The shell contains no registered data, so
 * nothing in it needs escaping. `view` is the tab that is shown first.
 */
export function pageReply(context: RequestContext, contextPath: string, view: 'fleet' | 'events'): Reply {
  const assets = `${rootFrom(context, contextPath)}eureka/muster/dashboard/assets`;
  return {
    status: 200,
    headers: { ...BROWSER_HEADERS, 'content-type': 'text/html; charset=utf-8', 'cache-control': 'no-store' },
    body: `<!doctype html>
<html lang="en">
  <head>
    <meta charset="utf-8">
    <meta name="viewport" content="width=device-width, initial-scale=1">
    <title>Muster</title>
    <link rel="icon" href="${assets}/icon.svg">
    ${STYLES.map((name) => `<link rel="stylesheet" href="${assets}/${name}.css">`).join('\n    ')}
    <script type="module" src="${assets}/main.js"></script>
  </head>
  <body data-view="${view}">
    <noscript>The Muster dashboard needs JavaScript.</noscript>
  </body>
</html>
`,
  };
}

/**
 * Returns the URL of the server's context path, as seen from the requested page. Unless a proxy names its
 * prefix, the URL is relative, such as `../`, so that it works behind any prefix.
 */
function rootFrom({ headers, rawPath }: RequestContext, contextPath: string): string {
  // As in Spring, a proxy's `X-Forwarded-Prefix` header replaces the context path.
  const prefix = /^((?:\/[\w.~%-]+)+)\/?$/.exec(String(headers['x-forwarded-prefix']))?.[1];
  if (prefix) return `${prefix}/`;
  const context = contextPath.split('/').filter(Boolean);
  const levels = rawPath.split('/').length - 2 - context.length;
  return levels < 0 ? `./${encodeURIComponent(context.at(-1) ?? '')}/` : '../'.repeat(levels);
}
