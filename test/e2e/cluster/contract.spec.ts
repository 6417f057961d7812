import { describeCluster } from '../../support/cluster-contract.js';
import { peerKeys } from '../../support/peer-keys.js';
import { startRegistry } from '../../support/registry-app.js';

describeCluster('three peers that share one URL list', (port, ports, othersAreReady) =>
  startRegistry({ port, keys: peerKeys(ports, othersAreReady ? { 'muster.cluster.start-wait': '1h' } : {}) }),
);
