/**
 * The headers of a redirected request, without those that a hook added or changed: what was meant for one instance
 * must not reach another host. `own` are the caller's headers, and `hooked` the same after the hooks.
 */
export function withoutHookChanges<Value>(
  headers: Readonly<Record<string, Value>>,
  own: Headers,
  hooked: Headers,
): Record<string, Value | string> {
  const kept: Record<string, Value | string> = {};
  for (const [name, value] of Object.entries(headers)) {
    const original = own.get(name);
    if (hooked.get(name) === original) kept[name] = value;
    else if (original !== null) kept[name] = original;
  }
  return kept;
}
