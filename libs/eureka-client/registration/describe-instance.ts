import type { AddressInfo, Server } from 'node:net';
import { hostname } from 'node:os';
import { Server as TlsServer } from 'node:tls';
import { chooseAddress, NetworkSettings, type Address, type Configuration, type Interfaces } from '#config';
import { checkInstance, type DataCenter, type Instance, movedToLane } from '#protocol';
import { authority, messageOf } from '#common';
import { RPC_PORT_KEYS } from '../discovery/listing.js';
import { ApplicationSettings, DataCenterSettings, InstanceSettings } from '../settings/instance-settings.js';

/** The port and address on which one of the app's servers listens. */
export interface Listener {
  readonly port: number;
  readonly address?: string;
  readonly secure?: boolean;
}

export type RpcListeners = Partial<Record<keyof typeof RPC_PORT_KEYS, Listener>>;

/** The facts about the running process that the settings do not give. */
export interface Surroundings {
  /** Where the app's HTTP server listens. It is `undefined` if the app has no HTTP port, or has not opened it yet. */
  readonly listener?: Listener;
  /** Where the app's microservices listen. */
  readonly rpc?: RpcListeners;
  /**
   * Whether the process has no HTTP server. A worker or script often shares its configuration with an HTTP service, so
   * `server.port` and `PORT` are ignored for it.
   */
  readonly hasNoHttpServer?: boolean;
  /**
   * Whether other processes listen on the same port, as the workers of `node:cluster` do. The process id is then added
   * to the default instance id. If the workers shared one id, the first to stop would cancel the entry of them all.
   */
  readonly sharesPort?: boolean;
  /**
   * Whether the process opens `management.server.port`, which only the standalone registry does. Any other app serves
   * its health and status pages on its main port.
   */
  readonly opensManagementPort?: boolean;
  /** The lane in which to register the instance. A registry node never passes one, even if its host is in a lane. */
  readonly lane?: string;
  readonly dataCenter?: DataCenter;
  readonly interfaces?: Interfaces;
  /** Maps the configured path of the health or status page to the path at which the app really serves that page. */
  readonly locate?: (path: string) => string;
}

export interface Description {
  /** The instance's record, with the status from `eureka.instance.initial-status`. */
  readonly instance: Instance;
  /** Names the setting or network interface from which the instance's host name was taken, for the log. */
  readonly hostSource: string;
}

/** Returns where a server listens, or `undefined` if the server is closed or listens on a Unix socket. */
export function listenerOf(server: Server): Listener | undefined {
  const bound: AddressInfo | string | null = server.address();
  if (!bound || typeof bound === 'string') return undefined;
  return { port: bound.port, address: bound.address, secure: server instanceof TlsServer };
}

/**
 * Builds this instance's record from the settings and the facts about the process. Throws if a registry would refuse
 * it.
 */
export function describeInstance(configuration: Configuration, surroundings: Surroundings = {}): Description {
  const settings = configuration.bind(InstanceSettings);
  const application = configuration.bind(ApplicationSettings);
  const name = application.name || settings.appname || 'unknown';
  const { ipAddr, hostName, hostSource } = hostOf(
    settings,
    configuration.bind(NetworkSettings),
    surroundings,
  );
  const expected = surroundings.hasNoHttpServer ? undefined : configuredListener(configuration);
  const ports = portsOf(settings, surroundings.listener ?? expected, surroundings.hasNoHttpServer);
  const mainPort = ports.securePortEnabled ? ports.securePort : ports.port;
  const place = mainPort && surroundings.sharesPort ? `${mainPort}:${process.pid}` : mainPort;
  const suffix = application.instanceId || place || process.pid;
  const managementPort = surroundings.opensManagementPort
    ? portSetting(configuration, 'management.server.port')
    : 0;
  // In a microservice with no HTTP server, a configured port is its gRPC or TCP port, so no page URLs are registered.
  const isRpcOnly = surroundings.hasNoHttpServer && Object.keys(surroundings.rpc ?? {}).length > 0;

  // Callers look instances up by their VIP address, which is Eureka's term for the service name. An instance with no
  // main port and no gRPC port gets none by default, so that it is not returned along with instances that take calls.
  const vip = settings.virtualHostName || (mainPort || surroundings.rpc?.grpc ? name : undefined);
  const ordinary: Instance = {
    id:
      settings.instanceId ||
      configuration.get('vcap.application.instance-id') ||
      `${hostname()}:${name}:${suffix}`,
    app: (settings.appname || name).toUpperCase(),
    appGroupName: settings.appGroupName?.toUpperCase(),
    asgName: settings.aSGName,
    hostName,
    ipAddr,
    ...ports,
    ...pagesOf(configuration, hostName, isRpcOnly ? NO_PORTS : ports, managementPort, surroundings.locate),
    vipAddress: vip,
    secureVipAddress: settings.secureVirtualHostName || vip,
    status: settings.initialStatus,
    overriddenStatus: 'UNKNOWN',
    countryId: 1,
    dataCenter: surroundings.dataCenter ?? dataCenterOf(configuration),
    renewalIntervalMs: settings.leaseRenewalIntervalInSeconds * 1000,
    leaseDurationMs: settings.leaseExpirationDurationInSeconds * 1000,
    metadata: Object.fromEntries(
      Object.entries({
        'management.port': isRpcOnly ? '' : String(managementPort || mainPort || ''),
        ...rpcPortsOf(settings, surroundings),
        ...settings.metadataMap,
      }).filter(([, value]) => value !== ''),
    ),
    isCoordinatingDiscoveryServer: false,
    registeredAt: 0,
    lastRenewedAt: 0,
    evictedAt: 0,
    serviceUpAt: 0,
    lastUpdatedAt: 0,
    lastDirtyAt: 0,
  };
  const instance = surroundings.lane ? movedToLane(ordinary, surroundings.lane) : ordinary;
  try {
    checkInstance(instance);
  } catch (cause) {
    throw new Error(`The eureka.instance settings cannot be registered: ${messageOf(cause)}`, { cause });
  }
  return { instance, hostSource };
}

function hostOf(
  settings: InstanceSettings,
  network: NetworkSettings,
  { listener, rpc, hasNoHttpServer, interfaces }: Surroundings,
): { ipAddr: string; hostName: string; hostSource: string } {
  const bound = (listener ?? (hasNoHttpServer ? (rpc?.grpc ?? rpc?.tcp) : undefined))?.address;
  let address: Address;
  if (settings.ipAddress) address = { ip: settings.ipAddress, source: 'eureka.instance.ip-address' };
  else if (bound && bound !== '::' && bound !== '0.0.0.0')
    address = { ip: bound, source: 'the listening socket' };
  else address = chooseAddress(network, interfaces);

  const named = (hostName: string, hostSource: string): ReturnType<typeof hostOf> => ({
    ipAddr: address.ip,
    hostName,
    hostSource,
  });
  if (settings.preferIpAddress) return named(address.ip, address.source);
  if (settings.hostname) return named(settings.hostname, 'eureka.instance.hostname');
  if (address.isFallback && network.defaultHostname)
    return named(network.defaultHostname, 'spring.cloud.inetutils.default-hostname');
  // Spring registers the machine's name by default. Other hosts cannot resolve the name of a container, so this client
  // registers the name only when `prefer-ip-address` is explicitly false.
  if (settings.preferIpAddress === false) return named(hostname(), "the machine's name");
  return named(address.ip, address.source);
}

type Ports = Pick<Instance, 'port' | 'portEnabled' | 'securePort' | 'securePortEnabled'>;

const NO_PORTS: Ports = { port: 0, portEnabled: false, securePort: 443, securePortEnabled: false };

function portsOf(settings: InstanceSettings, listener: Listener | undefined, hasNoHttpServer = false): Ports {
  // A script may share its configuration with an HTTPS service. Without an HTTP server or a configured port number, it
  // registers no port, even if `secure-port-enabled` is true.
  if (hasNoHttpServer && !settings.nonSecurePort && !settings.securePort) return NO_PORTS;
  const securePortEnabled = settings.securePortEnabled ?? listener?.secure ?? false;
  const port = settings.nonSecurePort || listener?.port || 0;
  const hasPlainPort = Boolean(settings.nonSecurePort) || (port > 0 && !listener?.secure);
  return {
    port,
    portEnabled: port > 0 && (settings.nonSecurePortEnabled ?? hasPlainPort),
    securePort: settings.securePort || (securePortEnabled && listener?.port) || 443,
    securePortEnabled,
  };
}

/**
 * Returns the metadata entries that publish the ports of the app's gRPC and TCP microservices. A port from the settings
 * takes precedence over the port that is really open, because it may be the outer port of a container's port mapping.
 */
function rpcPortsOf(
  { metadataMap, nonSecurePort }: InstanceSettings,
  { rpc = {}, hasNoHttpServer }: Surroundings,
): Record<string, string> {
  const listeners = Object.entries(rpc) as [keyof RpcListeners, Listener][];
  const given = hasNoHttpServer && listeners.length === 1 ? nonSecurePort : undefined;
  return Object.fromEntries(
    listeners
      .filter(([kind]) => !RPC_PORT_KEYS[kind].some((key) => key in metadataMap))
      .map(([kind, { port }]) => [RPC_PORT_KEYS[kind][0], String(given || port)]),
  );
}

function configuredListener(configuration: Configuration): Listener | undefined {
  const port = portSetting(configuration, 'server.port') || portSetting(configuration, 'port');
  return port ? { port } : undefined;
}

/**
 * Returns the port in a key such as `server.port`, or 0 if the value is not a port number. These keys belong to the
 * app, which may use them in other ways, so a value that is not a port is not an error.
 */
function portSetting(configuration: Configuration, key: string): number {
  const port = Number(configuration.get(key));
  return Number.isInteger(port) && port > 0 && port < 65_536 ? port : 0;
}

function pagesOf(
  configuration: Configuration,
  host: string,
  { port, portEnabled, securePort, securePortEnabled }: Ports,
  managementPort: number,
  locate: (path: string) => string = (path) => path,
): Pick<Instance, 'homePageUrl' | 'statusPageUrl' | 'healthCheckUrl' | 'secureHealthCheckUrl'> {
  const settings = configuration.bind(InstanceSettings);
  const secure = securePortEnabled ? `https://${authority(host, securePort)}` : undefined;
  const home = portEnabled ? `http://${authority(host, port)}` : secure;
  const management = managementPort ? `http://${authority(host, managementPort)}` : home;
  const contextPath = managementPort ? '' : (configuration.get('server.servlet.context-path') ?? '');
  const prefix = `${contextPath}/${configuration.get('management.server.base-path') ?? ''}`;
  const url = (origin: string | undefined, path: string): string | undefined =>
    origin && origin + `/${path}`.replace(/\/{2,}/g, '/');
  const page = (origin: string | undefined, path: string): string | undefined =>
    url(origin, origin === home || origin === secure ? locate(`${prefix}/${path}`) : `${prefix}/${path}`);
  const given = (text: string | undefined): string | undefined =>
    text?.replaceAll('${eureka.hostname}', host);
  return {
    homePageUrl: given(settings.homePageUrl) ?? url(home, settings.homePageUrlPath),
    statusPageUrl: given(settings.statusPageUrl) ?? page(management, settings.statusPageUrlPath),
    healthCheckUrl: given(settings.healthCheckUrl) ?? page(management, settings.healthCheckUrlPath),
    secureHealthCheckUrl: given(settings.secureHealthCheckUrl) ?? page(secure, settings.healthCheckUrlPath),
  };
}

function dataCenterOf(configuration: Configuration): DataCenter {
  const { name, metadata } = configuration.bind(DataCenterSettings);
  if (name === 'Amazon') return { name, metadata };
  if (Object.keys(metadata).length > 0)
    throw configuration.invalid(
      'eureka.instance.data-center-info.name',
      'it must be Amazon to have metadata',
    );
  return { name };
}
