/**
 * Returns the headers of a redirected request with the changes of the app's `AttemptHook`s undone, because a token that
 * was meant for one instance must not reach another host. `own` holds the headers that the caller gave, and `hooked`
 * holds them as the hooks left them.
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
