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

export const BROWSER_HEADERS: Readonly<Record<string, string>> = {
  'content-security-policy': POLICY,
  'x-content-type-options': 'nosniff',
  'referrer-policy': 'same-origin',
};

/** The empty page, which holds nothing that anybody registered. `view` is the one that it opens on. */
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
    <link rel="stylesheet" href="${assets}/base.css">
    <link rel="stylesheet" href="${assets}/parts.css">
    <script type="module" src="${assets}/main.js"></script>
  </head>
  <body data-view="${view}">
    <noscript>The Muster dashboard needs JavaScript.</noscript>
  </body>
</html>
`,
  };
}

/** The way from the page to the context path. It is relative, so it holds behind any prefix that a proxy adds. */
function rootFrom({ headers, rawPath }: RequestContext, contextPath: string): string {
  // As in Spring, this header stands in for the context path.
  const prefix = /^((?:\/[\w.~%-]+)+)\/?$/.exec(String(headers['x-forwarded-prefix']))?.[1];
  if (prefix) return `${prefix}/`;
  const context = contextPath.split('/').filter(Boolean);
  const levels = rawPath.split('/').length - 2 - context.length;
  return levels < 0 ? `./${encodeURIComponent(context.at(-1) ?? '')}/` : '../'.repeat(levels);
}
