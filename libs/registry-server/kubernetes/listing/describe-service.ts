import type { Candidate, Listing } from '../model/listing.js';
import type { ServiceState } from '../model/service-source.js';
import {
  addressCandidates,
  addressId,
  loadBalancerCandidates,
  loadBalancerId,
} from './address-candidates.js';
import { ADDRESS, addressOf, appOf, checkAnnotations } from './annotations.js';
import { endpointCandidates } from './endpoint-candidates.js';
import { endpointId, isReady } from './endpoints.js';
import { choosePorts } from './ports.js';
import { ServiceProblem } from './service-problem.js';

/**
 * Returns what a Service asks to have listed. The result depends only on the Service, its slices and its pods, so it is
 * the same on every node. It does not follow later changes to `state`.
 */
export function describeService(state: ServiceState): Listing {
  let app: string | undefined;
  try {
    app = appOf(state.service);
    const candidates = candidatesOf(state, app);
    return { app, candidates, problem: undefined, isServing: (id) => candidates.get(id)?.isReady === true };
  } catch (error) {
    if (!(error instanceof ServiceProblem)) throw error;
    const serving = servingIds(state);
    return { app, candidates: new Map(), problem: error.message, isServing: (id) => serving.has(id) };
  }
}

function candidatesOf(state: ServiceState, app: string): Map<string, Candidate> {
  const { service } = state;
  checkAnnotations(service);
  if (service.type === 'ExternalName')
    throw new ServiceProblem(
      'An ExternalName Service has no endpoints, so nothing says whether it is ready. List its host with a probe, or ' +
        `use a Service that has endpoints and set ${ADDRESS}.`,
    );
  const choice = choosePorts(service);
  const address = addressOf(service);
  if (address) return addressCandidates(state, app, choice, address);
  if (service.type === 'LoadBalancer') return loadBalancerCandidates(state, app, choice);
  return endpointCandidates(state, app, choice);
}

/**
 * Returns every id under which something that leads to a ready endpoint may have been listed. It reads no annotation,
 * because any of them may be the mistyped one.
 */
function servingIds(state: ServiceState): Set<string> {
  const { service } = state;
  const ids = new Set<string>();
  for (const { endpoints, ports } of state.slices.values()) {
    for (const endpoint of endpoints) {
      if (!isReady(endpoint)) continue;
      if (endpoint.podName !== undefined) ids.add(endpointId(service, endpoint, 0));
      else for (const { port } of ports) ids.add(endpointId(service, endpoint, port));
    }
  }
  if (ids.size === 0) return ids;
  for (const address of service.loadBalancerAddresses) ids.add(loadBalancerId(service, address));
  return ids.add(addressId(service));
}
