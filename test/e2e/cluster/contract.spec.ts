import { describeCluster } from '../../support/cluster-contract.js';
import { peerKeys } from '../../support/peer-keys.js';
import { startRegistry } from '../../support/registry-app.js';

describeCluster('three peers that share one URL list', (port, ports) =>
  startRegistry({ port, keys: peerKeys(ports) }),
);
