import { isIP, SocketAddress } from 'node:net';
import { portOf } from '#eureka-client';
import { type Instance, serviceName } from '#protocol';
import type { InstanceTable } from '../registry/instance-table.js';
import { DOMAIN_NAME } from './dns-settings.js';
import { RotatingSet } from './rotating-set.js';

/** Of the instances that are `UP`. An endpoint is `<port> <IP address or host name>`. */
export class Service {
  readonly A: RotatingSet = new RotatingSet();
  readonly AAAA: RotatingSet = new RotatingSet();
  readonly SRV: RotatingSet = new RotatingSet();
  /** Whatever their status. */
  instances: number = 0;
}

/** The addresses of each service, kept up to date change by change. */
export class ServiceRecords {
  private readonly byVip = new Map<string, Service>();
  private readonly bySecureVip = new Map<string, Service>();
  private readonly byApp = new Map<string, Service>();

  constructor(table: InstanceTable) {
    for (const { listed } of table.entries()) this.count(listed, 1);
    table.changes.subscribe(({ before, after }) => {
      if (after) this.count(after, 1);
      if (before) this.count(before, -1);
    });
  }

  /** As for a Nest caller, a name means a VIP; if no instance has it, a secure VIP; failing that, an application. */
  find(name: string): Service | undefined {
    return this.byVip.get(name) ?? this.bySecureVip.get(name) ?? this.byApp.get(name);
  }

  private count(instance: Instance, change: 1 | -1): void {
    const { app, vipAddress = '', secureVipAddress = '', status } = instance;
    const [host, port] = [hostOf(instance), portOf(instance)];
    const family = isIP(host);
    const roles = [
      [this.byVip, vipAddress.split(',')],
      [this.bySecureVip, secureVipAddress.split(',')],
      [this.byApp, [app]],
    ] as const;
    for (const [services, names] of roles) {
      for (const name of names.map(serviceName).filter(Boolean)) {
        const service = services.get(name) ?? new Service();
        if ((service.instances += change) > 0) services.set(name, service);
        else services.delete(name);
        if (status !== 'UP') continue;
        if (family > 0) service[family === 4 ? 'A' : 'AAAA'].count(host, change);
        if (host && port > 0 && port < 65_536) service.SRV.count(`${port} ${host}`, change);
      }
    }
  }
}

/** The address that callers use if it is one, else the registered address, else the host's name. Nothing is looked up. */
function hostOf({ hostName, ipAddr }: Instance): string {
  const address = [hostName, ipAddr].map((text) => text.replace(/^\[|\]$|%.*/g, '')).find(isIP);
  if (!address) return DOMAIN_NAME.test(hostName) ? hostName : '';
  return isIP(address) === 4 ? address : new SocketAddress({ address, family: 'ipv6' }).address;
}
