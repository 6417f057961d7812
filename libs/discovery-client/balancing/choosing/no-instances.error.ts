import { ServiceUnavailableException } from '@nestjs/common';
import { distance } from 'fastest-levenshtein';
import { printable } from '#protocol';

const MAX_NAMES_SHOWN = 20;
const MAX_NAME_LENGTH = 255;

const PUBLIC_MESSAGE = 'Service Unavailable';

/** What the instances of a service lack, when it has some: a port, or the metadata of a filter. */
export type Unmatched = 'port' | Readonly<Record<string, string>>;

/**
 * Nothing can take a call to the service. Leaving a controller, it is a plain 503.
 *
 * Many exception filters copy `message` into their answer, and this one names other services and the registry. So
 * it becomes "Service Unavailable" once a filter asks for the status or the response. `stack` keeps the full text.
 */
export class NoInstancesError extends ServiceUnavailableException {
  override readonly name = 'NoInstancesError';

  constructor(
    readonly service: string,
    readonly knownServices: readonly string[],
    readonly registryError?: Error,
    unmatched?: Unmatched,
  ) {
    const asked = service.slice(0, MAX_NAME_LENGTH);
    const reason = unmatched
      ? describeUnmatched(asked, unmatched)
      : describeKnown(asked, knownServices, registryError);
    const registry = registryError ? ` The registry is not being read: ${registryError.message}` : '';
    super(undefined, { cause: registryError, description: PUBLIC_MESSAGE });
    this.message = printable(reason) + registry;
    this.stack = this.stack?.replace(/^.*/, () => `${this.name}: ${this.message}`);
  }

  override getStatus(): number {
    this.message = PUBLIC_MESSAGE;
    return super.getStatus();
  }

  override getResponse(): string | object {
    this.message = PUBLIC_MESSAGE;
    return super.getResponse();
  }
}

function describeUnmatched(service: string, unmatched: Unmatched): string {
  if (unmatched === 'port')
    return `No instance of "${service}" has a port to call. If they listen on one, set their eureka.instance.non-secure-port, or for gRPC their metadata gRPC_port.`;
  const entries = Object.entries(unmatched).map(([key, value]) => `${key}=${value}`);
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
