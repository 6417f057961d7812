import { ServiceUnavailableException } from '@nestjs/common';
import { distance } from 'fastest-levenshtein';
import { printable } from '#protocol';

const MAX_NAMES_SHOWN = 20;
const MAX_NAME_LENGTH = 255;

/**
 * Why none of a service's instances can be used, although it has some: they have no port, its split gives no calls to
 * those that would fit, or they lack these metadata entries.
 */
export type Unmatched = 'port' | 'split' | Readonly<Record<string, string>>;

/**
 * The service has no instance that can take the call. If a controller lets this error escape, Nest answers with a plain
 * 503.
 *
 * Gateways and exception filters often send an error's `message` to the public, so the message names only the service
 * that was asked for. The names of the other services and the registry's error are in `stack` and in the log.
 */
export class NoInstancesError extends ServiceUnavailableException {
  override readonly name = 'NoInstancesError';
  declare readonly knownServices: readonly string[];
  declare readonly registryError?: Error;

  constructor(
    readonly service: string,
    knownServices: readonly string[],
    registryError?: Error,
    unmatched?: 'port' | 'split' | Readonly<Record<string, string>>,
  ) {
    super();
    // These fields are not enumerable, so that they stay hidden when the error is sent to a client as JSON.
    Object.defineProperties(this, {
      knownServices: { value: knownServices },
      registryError: { value: registryError },
      cause: { value: registryError, enumerable: false, writable: true, configurable: true },
    });
    this.message = describeLack(service, unmatched);
    const diagnosis = diagnosisOf(service, knownServices, registryError, unmatched);
    this.stack = this.stack?.replace(/^.*/, () => `${this.name}: ${diagnosis}`);
  }
}

/**
 * Returns the full explanation of why a service has no instance. It names other services, so it is meant for the log
 * and the stack trace, and not for the public.
 */
export function diagnosisOf(
  service: string,
  known: readonly string[],
  registryError: Error | undefined,
  unmatched: Unmatched | undefined,
): string {
  const advice = unmatched ? '' : adviceOn(service.slice(0, MAX_NAME_LENGTH), known, registryError);
  const registry = registryError ? ` The registry is not being read: ${registryError.message}` : '';
  return describeLack(service, unmatched) + printable(advice) + registry;
}

function describeLack(service: string, unmatched: Unmatched | undefined): string {
  const opening = `No instance of "${service.slice(0, MAX_NAME_LENGTH)}"`;
  if (!unmatched) return printable(`${opening} is available.`);
  if (unmatched === 'port')
    return printable(
      `${opening} has a port to call. If they listen on one, set their eureka.instance.non-secure-port, or for gRPC their metadata gRPC_port.`,
    );
  if (unmatched === 'split')
    return printable(
      `${opening} is available, because its split gives 0 % to those that could take the call.`,
    );
  const entries = Object.entries(unmatched).map(([key, value]) => `${key}=${value}`);
  return printable(
    `${opening} has the metadata ${entries.join(', ')} that the call or muster.loadbalancer asks for.`,
  );
}

function adviceOn(service: string, known: readonly string[], registryError: Error | undefined): string {
  if (known.length === 0) {
    // If the registry cannot be read, that explains the empty list, and advice to check the service would mislead.
    return registryError
      ? ''
      : ' No service is known at all: check that it is running and uses the same registry.';
  }
  const nearest = nearestName(service.toLowerCase(), known);
  const advice = nearest ? `Did you mean "${nearest}"?` : 'Check that it is registered and UP.';
  const shown = known.toSorted().slice(0, MAX_NAMES_SHOWN).join(', ');
  const more = known.length > MAX_NAMES_SHOWN ? ` and ${known.length - MAX_NAMES_SHOWN} more` : '';
  return ` ${advice} Known services: ${shown}${more}.`;
}

function nearestName(name: string, known: readonly string[]): string | undefined {
  let nearest: string | undefined;
  let least = Math.max(2, Math.floor(name.length / 3)) + 1;
  for (const candidate of known) {
    const edits = distance(name, candidate);
    if (edits > 0 && edits < least) {
      nearest = candidate;
      least = edits;
    }
  }
  return (
    nearest ?? known.find((candidate) => candidate.startsWith(`${name}-`) || name.startsWith(`${candidate}-`))
  );
}
