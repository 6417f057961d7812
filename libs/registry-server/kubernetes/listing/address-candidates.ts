import { bridgedId } from '../../registry/bridged-id.js';
import type { Candidate } from '../model/listing.js';
import type { Service } from '../model/objects.js';
import type { ServiceState } from '../model/service-source.js';
import { ADDRESS, type Address } from './annotations.js';
import { bridgedInstance, digestOf, type Template, templateOf } from './bridged-instance.js';
import { hasReadyEndpoint } from './endpoints.js';
import { HTTP_PORT, HTTPS_PORT, type PortChoice, portMetadata, tcpPorts } from './ports.js';
import { ServiceProblem } from './service-problem.js';

/** The id of the instance for `muster/address`. It does not contain the address, so a drain outlasts a change of that. */
export function addressId({ key }: Service): string {
  return bridgedId('address', key);
}

export function loadBalancerId({ key }: Service, address: string): string {
  return bridgedId(address, key);
}

/** Returns the one candidate of a Service that has a `muster/address`. */
export function addressCandidates(
  state: ServiceState,
  app: string,
  choice: PortChoice,
  { scheme, host, port: given }: Address,
): Map<string, Candidate> {
  const { service } = state;
  const hosts = new Map([[addressId(service), host]]);
  if (!scheme && !given) return candidatesAt(state, serviceTemplate(service, app, choice), hosts);
  const port = given ?? (scheme === 'https' ? HTTPS_PORT : HTTP_PORT);
  const isSecure = scheme
    ? scheme === 'https'
    : port === HTTPS_PORT || (choice.isSecure && port !== HTTP_PORT);
  // An address with a port of its own is usually an ingress, where the Service's other ports are not open.
  return candidatesAt(state, templateOf(service, app, port, isSecure, {}), hosts);
}

/** Returns a candidate for each address of the Service's load balancer. */
export function loadBalancerCandidates(
  state: ServiceState,
  app: string,
  choice: PortChoice,
): Map<string, Candidate> {
  const { service } = state;
  if (service.loadBalancerAddresses.length === 0)
    throw new ServiceProblem(
      `The load balancer has no address yet. Wait until it has one, or set ${ADDRESS}.`,
    );
  const hosts = new Map(service.loadBalancerAddresses.map((host) => [loadBalancerId(service, host), host]));
  return candidatesAt(state, serviceTemplate(service, app, choice), hosts);
}

/** Returns the template for a host that listens on the Service's own ports. */
function serviceTemplate(service: Service, app: string, choice: PortChoice): Template {
  return templateOf(
    service,
    app,
    choice.main.port,
    choice.isSecure,
    portMetadata(choice, tcpPorts(service.ports)),
  );
}

function candidatesAt(
  state: ServiceState,
  template: Template,
  hostsById: ReadonlyMap<string, string>,
): Map<string, Candidate> {
  const isReady = hasReadyEndpoint(state);
  const candidates = new Map<string, Candidate>();
  for (const [id, host] of hostsById) {
    const instance = bridgedInstance(template, { id, host, labels: state.service.labels });
    candidates.set(id, {
      isReady,
      instance,
      digest: digestOf(instance),
      addresses: [host],
      ports: [template.port],
      host,
      port: template.port,
      lacksLabels: false,
    });
  }
  return candidates;
}
