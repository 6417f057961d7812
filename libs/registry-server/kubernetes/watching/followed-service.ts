import { isDeepStrictEqual } from 'node:util';
import { Collection, PODS, SLICES } from '../api/collection.js';
import type { EndpointSlice, Pod, Service } from '../model/objects.js';
import type { ServiceState } from '../model/service-source.js';
import type { ApiSession } from './api-session.js';
import { Follower } from './follower.js';
import { type Change, ObjectStore } from './object-store.js';
import { readPod, readSlice } from './read-objects.js';

/** One labelled Service, with the watches of its slices and its pods. */
export class FollowedService implements ServiceState {
  readonly pods: Map<string, Pod> = new Map();

  private readonly sliceStore = new ObjectStore({ read: readSlice }, () => this.slicesChanged());
  private readonly podStore = new ObjectStore({ read: readPod }, (changes) => this.podsChanged(changes));
  /** The names in `pods` of those that have left the selector, and are kept only for their endpoints. */
  private readonly departed = new Set<string>();
  private sliceFollower: Follower<EndpointSlice> | undefined;
  private podFollower: Follower<Pod> | undefined;
  private announcedReadAt: number | undefined;

  /** `services` follows the list that this Service is in. */
  constructor(
    public service: Service,
    private readonly session: ApiSession,
    private readonly services: { readonly readAt: number | undefined },
    private readonly onChange: (serviceKey: string) => void,
  ) {}

  get slices(): ReadonlyMap<string, EndpointSlice> {
    return this.sliceStore.objects;
  }

  get readAt(): number | undefined {
    const { services, sliceFollower, podFollower } = this;
    const times = [services.readAt, sliceFollower?.readAt, podFollower ? podFollower.readAt : Infinity];
    return times.every((time) => time !== undefined) ? Math.min(...times) : undefined;
  }

  start(): void {
    const { namespace, name } = this.service;
    const slices = new Collection(SLICES, namespace, { 'kubernetes.io/service-name': name });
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
    const { namespace, selector } = this.service;
    const former = this.podFollower;
    if (Object.keys(selector).length > 0) {
      // A list of pods that is not from the cache makes an older API server read every pod of the namespace from etcd.
      const pods = new Collection(PODS, namespace, selector);
      this.podFollower = new Follower(this.session, pods, this.podStore, () => this.announceReadAt(), true);
      this.podFollower.start();
    } else {
      this.podFollower = undefined;
      for (const name of this.podStore.objects.keys()) this.departed.add(name);
      this.podStore.objects.clear();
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

  private dropDeparted(): void {
    if (this.departed.size === 0) return;
    const unused = new Set(this.departed);
    for (const { endpoints } of this.slices.values())
      for (const { podName } of endpoints) if (podName !== undefined) unused.delete(podName);
    for (const name of unused) {
      this.departed.delete(name);
      this.pods.delete(name);
    }
  }
}
