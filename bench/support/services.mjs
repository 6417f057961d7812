// Starts real registries, calling apps and called services for benchmarks, with default settings unless others are
// given.
import { fileURLToPath } from 'node:url';
import { buildJar, launchArguments, loneEurekaArguments } from '../../test/interop/support/builds.mjs';
import { freePort, scratch, spawnOwned, startServer } from './servers.mjs';

const JVM = ['-XX:TieredStopAtLevel=1', '-XX:+UseSerialGC', '-Xmx256m'];
const LOOPBACK_ONLY = '--spring.cloud.inetutils.ignored-interfaces=.*';

function startNest(script, name, url, port, settings) {
  const env = {
    ...settings,
    SPRING_APPLICATION_NAME: name,
    EUREKA_INSTANCE_HOSTNAME: '127.0.0.1',
    EUREKA_CLIENT_SERVICEURL_DEFAULTZONE: url,
    LISTEN_PORT: port,
  };
  const options = { cwd: scratch, env, stdio: ['ignore', 'ignore', 'inherit', 'ipc'] };
  return spawnOwned(process.execPath, [fileURLToPath(new URL(script, import.meta.url))], options);
}

export const startProvider = (name, url, port) =>
  startNest('../../test/faults/support/provider.mjs', name, url, port);

export const startNestCaller = (url, port, settings) => startNest('gateway.mjs', 'shop', url, port, settings);

export async function startSpringCaller(url, port, withStarter = false) {
  const settings = [
    `--server.port=${port}`,
    '--server.address=127.0.0.1',
    '--spring.application.name=shop',
    '--eureka.instance.hostname=127.0.0.1',
    `--eureka.client.service-url.defaultZone=${url}`,
  ];
  const args = [
    ...JVM,
    ...(await launchArguments('spring-service', withStarter)),
    LOOPBACK_ONLY,
    ...settings,
  ];
  return spawnOwned('java', args, { cwd: scratch, stdio: 'ignore' });
}

export async function startJavaEureka() {
  const port = await freePort();
  const args = loneEurekaArguments(port).filter((arg) => !arg.includes('response-cache'));
  return startServer('java', [...JVM, '-jar', await buildJar('eureka-server'), LOOPBACK_ONLY, ...args], port);
}

/** Returns the ports of the instances of `orders` that the calling app at `origin` currently knows. */
export async function listedBy(origin) {
  const instances = await (await fetch(`${origin}/view`)).json();
  return instances.filter(({ app }) => app === 'ORDERS').map(({ port }) => port);
}
