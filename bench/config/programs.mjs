// Starts the two Config Servers with the same settings, and the services that read them.
import { fileURLToPath } from 'node:url';
import { launchArguments } from '../../test/interop/support/builds.mjs';
import { freePort, startMuster, startServer } from '../support/servers.mjs';
import { APPLICATIONS } from './repository.mjs';

const [NAME] = APPLICATIONS;
const SERVED = `/config/${NAME}/prod`;
const PREFIX = '--spring.cloud.config.server.prefix=/config';
export const EDITION = '/values?key=edition';

async function startJava(program, args, path, { jvm = [], withStarter = false, port } = {}) {
  port ??= await freePort();
  const listener = [`--server.port=${port}`, '--server.address=127.0.0.1'];
  const launch = await launchArguments(program, withStarter);
  const loopbackOnly = '--spring.cloud.inetutils.ignored-interfaces=.*';
  return startServer('java', [...jvm, ...launch, ...listener, loopbackOnly, ...args], port, { path });
}

export function startSpringServer(source, jvm) {
  // At its default level Spring logs each file of each request, which would count against it.
  return startJava('config-server', [PREFIX, '--logging.level.root=warn', ...source], SERVED, { jvm });
}

/** Starts Spring's server with its own monitor, which watches the folder and refreshes the service at `servicePort`. */
export function startSpringMonitor(source, servicePort) {
  const service = `--spring.cloud.discovery.client.simple.instances.${NAME}[0].uri=http://127.0.0.1:${servicePort}`;
  return startJava(
    'config-monitor',
    [PREFIX, service, '--spring.cloud.bus.enabled=false', ...source],
    SERVED,
  );
}

export function startMusterServer(source) {
  return startMuster({ args: [PREFIX, '--muster.security.anonymous-roles=config', ...source], path: SERVED });
}

export async function startNestService({ origin }) {
  const port = await freePort();
  const script = fileURLToPath(new URL('nest-service.mjs', import.meta.url));
  return startServer(process.execPath, [script, port, NAME, `${origin}/config`], port, { path: EDITION });
}

/** Without the starter, the service reads its settings again only after `POST /actuator/refresh`. */
export function startSpringService({ origin }, withStarter, port) {
  const args = [
    `--spring.application.name=${NAME}`,
    '--spring.profiles.active=prod',
    `--spring.config.import=configserver:${origin}/config`,
    '--eureka.client.enabled=false',
    withStarter ? '--muster.config.refresh=true' : '--management.endpoints.web.exposure.include=refresh',
  ];
  return startJava('config-client', args, EDITION, { withStarter, port });
}
