import { portOf } from '#eureka-client';
import type { Instance } from '#protocol';

/**
 * If more instances than this share an address, the address is taken to be a proxy's. Another application
 * that registers there is then no sign that any of these instances is gone.
 */
const MAX_SHARING = 8;

/**
 * Finds instances by the host name and port at which they are called. An instance is identified by its key,
 * which `keyOf` makes from its application and id.
 */
export class AddressIndex {
  private readonly addresses = new Map<string, string>();
  private readonly keys = new Map<string, Set<string>>();

  /** Records the address of the instance with this key, or forgets the key if `instance` is `undefined`. */
  set(key: string, instance: Instance | undefined): void {
    const address = instance && addressOf(instance);
    if (this.addresses.get(key) === address) return;
    this.delete(key);
    if (!address) return;
    this.addresses.set(key, address);
    this.keys.set(address, (this.keys.get(address) ?? new Set<string>()).add(key));
  }

  /**
   * Returns the keys of the instances that have the same address as `instance`, or none if more than
   * `MAX_SHARING` instances have it, which suggests a proxy.
   */
  keysAt(instance: Instance): string[] {
    const keys = this.keys.get(addressOf(instance) ?? '');
    return keys && keys.size <= MAX_SHARING ? [...keys] : [];
  }

  private delete(key: string): void {
    const address = this.addresses.get(key);
    if (address === undefined) return;
    this.addresses.delete(key);
    const keys = this.keys.get(address)!;
    keys.delete(key);
    if (keys.size === 0) this.keys.delete(address);
  }
}

function addressOf(instance: Instance): string | undefined {
  const port = portOf(instance);
  return port > 0 ? `${instance.hostName.toLowerCase()} ${port}` : undefined;
}
