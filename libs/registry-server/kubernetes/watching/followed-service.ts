import { isDeepStrictEqual } from 'node:util';
import { Collection, PODS, SLICES } from '../api/collection.js';
import type { EndpointSlice, Pod, Service } from '../model/objects.js';
import type { ServiceState } from '../model/service-source.js';
import type { ApiSession } from './api-session.js';
import { Follower } from './follower.js';
import { bytesOf, type MemoryPool, MemoryShare } from './memory-share.js';
import { type Change, ObjectStore } from './object-store.js';
import { readPod, readSlice } from './read-objects.js';

/** The memory for an endpoint's candidate, and for its part in a comparison with the registry. */
const CANDIDATE_BYTES = 512;
const SLICE_READER = {
  read: readSlice,
  derivedBytes: ({ endpoints }: EndpointSlice): number => endpoints.length * CANDIDATE_BYTES,
};

/** One labelled Service, with the watches of its slices and its pods. */
export class FollowedService implements ServiceState {
  readonly pods: Map<string, Pod> = new Map();

  private readonly sliceStore: ObjectStore<EndpointSlice>;
  private readonly podStore: ObjectStore<Pod>;
  /** The names in `pods` of those that have left the selector, and are kept only for their endpoints. */
  private readonly departed = new Set<string>();
  private readonly departedShare: MemoryShare;
  private sliceFollower: Follower<EndpointSlice> | undefined;
  private podFollower: Follower<Pod> | undefined;
  private announcedReadAt: number | undefined;

  /** `services` follows the list that this Service is in. */
  constructor(
    public service: Service,
    private readonly session: ApiSession,
    pool: MemoryPool,
    private readonly services: { readonly readAt: number | undefined },
    private readonly onChange: (serviceKey: string) => void,
  ) {
    this.sliceStore = new ObjectStore(SLICE_READER, pool, () => this.slicesChanged());
    this.podStore = new ObjectStore({ read: readPod }, pool, (changes) => this.podsChanged(changes));
    this.departedShare = new MemoryShare(pool);
  }

  get slices(): ReadonlyMap<string, EndpointSlice> {
    return this.sliceStore.objects;
  }

  get readAt(): number | undefined {
    const { services, sliceFollower, podFollower } = this;
    const podsReadAt = !podFollower || podFollower.isRefused ? Infinity : podFollower.readAt;
    const times = [services.readAt, sliceFollower?.readAt, podsReadAt];
    return times.every((time) => time !== undefined) ? Math.min(...times) : undefined;
  }

  start(): void {
    const { namespace, name } = this.service;
    const slices = new Collection(SLICES, namespace, { 'kubernetes.io/service-name': name }, name);
    this.sliceFollower = new Follower(this.session, slices, this.sliceStore, () => this.announceReadAt());
    this.sliceFollower.start();
    this.followPods();
  }

  /** Takes the Service's new state. The caller announces it. */
  update(service: Service): void {
    const hasNewSelector = !isDeepStrictEqual(service.selector, this.service.selector);
    this.service = service;
    if (hasNewSelector && this.sliceFollower) this.followPods();
  }

  readAgain(): void {
    this.sliceFollower?.readAgain();
    this.podFollower?.readAgain();
  }

  stop(): void {
    this.sliceFollower?.stop();
    this.podFollower?.stop();
    this.sliceStore.clear();
    this.podStore.clear();
    this.departedShare.resize(0);
  }

  announce(): void {
    this.announcedReadAt = this.readAt;
    this.onChange(this.service.key);
  }

  /** Announces the Service if its `readAt` has changed. */
  announceReadAt(): void {
    if (this.readAt !== this.announcedReadAt) this.announce();
  }

  private followPods(): void {
    const { namespace, name: serviceName, selector } = this.service;
    const former = this.podFollower;
    if (Object.keys(selector).length > 0) {
      // A list of pods that is not from the cache makes an older API server read every pod of the namespace from etcd.
      const pods = new Collection(PODS, namespace, selector, serviceName);
      this.podFollower = new Follower(this.session, pods, this.podStore, () => this.announceReadAt(), true);
      this.podFollower.start();
    } else {
      this.podFollower = undefined;
      for (const name of this.podStore.objects.keys()) this.departed.add(name);
      this.podStore.clear();
      this.dropDeparted();
    }
    former?.stop();
  }

  private slicesChanged(): void {
    this.dropDeparted();
    this.announce();
  }

  private podsChanged(changes: readonly Change<Pod>[]): void {
    const before = changes.map(({ name }) => this.pods.get(name));
    for (const { name, value, hasLeft } of changes) {
      if (!isDeepStrictEqual(this.pods.get(name), value)) this.pods.set(name, value);
      if (hasLeft) this.departed.add(name);
      else this.departed.delete(name);
    }
    if (changes.some(({ hasLeft }) => hasLeft)) this.dropDeparted();
    if (changes.some(({ name }, at) => this.pods.get(name) !== before[at])) this.announce();
  }

  /** Forgets the departed pods that have no endpoint any more, or all of them if there is no room. */
  private dropDeparted(): void {
    const unused = new Set(this.departed);
    if (unused.size > 0)
      for (const { endpoints } of this.slices.values())
        for (const { podName } of endpoints) if (podName !== undefined) unused.delete(podName);
    let bytes = 0;
    for (const name of this.departed) if (!unused.has(name)) bytes += bytesOf(this.pods.get(name));
    const hasRoom = this.departedShare.resize(bytes);
    if (!hasRoom) this.departedShare.resize(0);
    for (const name of hasRoom ? unused : this.departed) {
      this.departed.delete(name);
      this.pods.delete(name);
    }
  }
}
