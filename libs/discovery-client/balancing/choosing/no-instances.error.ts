import { distance } from 'fastest-levenshtein';
import { printable } from '#protocol';

const MAX_NAMES_SHOWN = 20;
const MAX_NAME_LENGTH = 255;

/** Nothing can take a call to the service. */
export class NoInstancesError extends Error {
  override readonly name = 'NoInstancesError';

  /** `unmatched` is the metadata filter, when the service has instances and none passes it. */
  constructor(
    readonly service: string,
    readonly knownServices: readonly string[],
    readonly registryError?: Error,
    unmatched?: Readonly<Record<string, string>>,
  ) {
    const asked = service.slice(0, MAX_NAME_LENGTH);
    const reason = unmatched
      ? describeFilter(asked, unmatched)
      : describeKnown(asked, knownServices, registryError);
    const registry = registryError ? ` The registry is not being read: ${registryError.message}` : '';
    super(printable(reason) + registry, registryError && { cause: registryError });
  }
}

function describeFilter(service: string, filter: Readonly<Record<string, string>>): string {
  const entries = Object.entries(filter).map(([key, value]) => `${key}=${value}`);
  return `No instance of "${service}" has the metadata ${entries.join(', ')} that muster.loadbalancer asks for.`;
}

function describeKnown(service: string, known: readonly string[], registryError?: Error): string {
  const opening = `No instance of "${service}" is available.`;
  if (known.length === 0) {
    // The registry's error is then the cause, and any other advice would mislead.
    if (registryError) return opening;
    return `${opening} No service is known at all: check that it is running and uses the same registry.`;
  }
  const nearest = nearestName(service.toLowerCase(), known);
  const advice = nearest ? `Did you mean "${nearest}"?` : 'Check that it is registered and UP.';
  const shown = known.toSorted().slice(0, MAX_NAMES_SHOWN).join(', ');
  const more = known.length > MAX_NAMES_SHOWN ? ` and ${known.length - MAX_NAMES_SHOWN} more` : '';
  return `${opening} ${advice} Known services: ${shown}${more}.`;
}

function nearestName(name: string, known: readonly string[]): string | undefined {
  let nearest: string | undefined;
  let least = Math.max(2, Math.floor(name.length / 3)) + 1;
  for (const candidate of known) {
    const edits = distance(name, candidate);
    if (edits > 0 && edits < least) [nearest, least] = [candidate, edits];
  }
  return (
    nearest ?? known.find((candidate) => candidate.startsWith(`${name}-`) || name.startsWith(`${candidate}-`))
  );
}
