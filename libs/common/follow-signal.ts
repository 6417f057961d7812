const followersOf = new WeakMap<AbortSignal, Set<WeakRef<AbortController>>>();
/** Keeps a controller for as long as somebody holds its signal. */
const controllers = new WeakMap<AbortSignal, AbortController>();
const cleanUp = new FinalizationRegistry<() => void>((forget) => forget());

/**
 * Aborts `controller` with `outer`, for as long as its signal is in use. `AbortSignal.any` will not do: on Node 20 it
 * lets an `AbortSignal.timeout` be collected before it fires, and leaks an entry on a long-lived signal at each call.
 */
export function followSignal(outer: AbortSignal, controller: AbortController): void {
  if (outer.aborted) return controller.abort(outer.reason);
  const followers = followersOf.get(outer) ?? listenTo(outer);
  const follower = new WeakRef(controller);
  followers.add(follower);
  controllers.set(controller.signal, controller);
  cleanUp.register(controller, Set.prototype.delete.bind(followers, follower));
}

function listenTo(outer: AbortSignal): Set<WeakRef<AbortController>> {
  const followers = new Set<WeakRef<AbortController>>();
  followersOf.set(outer, followers);
  outer.addEventListener('abort', () => followers.forEach((it) => it.deref()?.abort(outer.reason)), {
    once: true,
  });
  return followers;
}
