// Reads `router.stack`, Express's undocumented list of an app's routes. Express has no public way to ask whether a
// route exists, and the client needs to know that in order to register the URL of the app's own health check.
import { type Log, PrivatePart } from '#common';

const ROUTER_STACK = new PrivatePart(
  'Express',
  'router.stack',
  "The app's own health check and status page are no longer found below a global prefix or a version, so write their whole paths in eureka.instance.health-check-url-path and status-page-url-path.",
);

export interface ExpressApp {
  readonly router?: {
    readonly stack?: readonly { readonly route?: { path: unknown; methods?: Record<string, boolean> } }[];
  };
}

/** Whether the app has a GET route whose path is written exactly as `path`. */
export function hasExpressGetRoute({ router }: ExpressApp, path: string, log: Log): boolean {
  const stack = router?.stack;
  if (!ROUTER_STACK.check(Array.isArray(stack), log)) return false;
  return stack!.some(({ route }) => route?.path === path && route.methods?.get);
}
