export { DiscoveryTestingModule } from './discovery-testing.module.js';
export {
  InMemoryDiscoveryClient,
  type FixedInstance,
  type FixedServices,
} from './in-memory-discovery-client.js';
export { overrideDiscovery } from './override-discovery.js';
