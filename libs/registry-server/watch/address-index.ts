import { portOf } from '#eureka-client';
import type { Instance } from '#protocol';

/** So many instances have one address only behind a proxy, where it says nothing about any of them. */
const MAX_SHARING = 8;

/** Some instances, by the address at which they are called. */
export class AddressIndex {
  private readonly addresses = new Map<string, string>();
  private readonly keys = new Map<string, Set<string>>();

  /** Without an instance, removes the key. */
  set(key: string, instance: Instance | undefined): void {
    const [old, address] = [this.addresses.get(key), instance && addressOf(instance)];
    if (old === address) return;
    if (old && this.keys.get(old)?.delete(key) && this.keys.get(old)?.size === 0) this.keys.delete(old);
    if (!address) return void this.addresses.delete(key);
    this.addresses.set(key, address);
    this.keys.set(address, (this.keys.get(address) ?? new Set<string>()).add(key));
  }

  keysAt(instance: Instance): string[] {
    const keys = this.keys.get(addressOf(instance) ?? '');
    return keys && keys.size <= MAX_SHARING ? [...keys] : [];
  }
}

function addressOf(instance: Instance): string | undefined {
  const port = portOf(instance);
  return port > 0 ? `${instance.hostName.toLowerCase()} ${port}` : undefined;
}
