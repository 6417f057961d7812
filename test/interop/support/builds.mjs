// Builds the programs in ../programs on first use. Plain JavaScript, so that the benchmarks can import it too.
import { execFile } from 'node:child_process';
import { createHash } from 'node:crypto';
import { existsSync } from 'node:fs';
import { cp, mkdir, mkdtemp, readdir, readFile, rename, rm } from 'node:fs/promises';
import { delimiter, join, relative, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';

const PROGRAMS = fileURLToPath(new URL('../programs', import.meta.url));
const CACHE = resolve(process.env.INTEROP_CACHE ?? join(PROGRAMS, '../../../.cache/interop'));
const SHARED_SOURCES = {
  'spring-service': ['spring-common', 'feign-common'],
  'oldest-service': ['spring-common', 'feign-common'],
  'spring-gateway': ['spring-common', 'gateway-common'],
  'oldest-gateway': ['spring-common', 'gateway-common'],
  'feign-service': ['spring-common'],
};
// `npm run` describes this checkout in the environment, which is not for the npm of another folder.
const INHERITED = Object.fromEntries(
  Object.entries(process.env).filter(([name]) => !/^npm_(package|lifecycle|config_local_prefix)/.test(name)),
);

/** Runs a command to its end. A failure quotes the output, which is where build tools explain themselves. */
export async function execute(command, args, cwd, env = {}) {
  const options = { cwd, env: { ...INHERITED, ...env }, maxBuffer: 64 << 20, timeout: 600_000 };
  try {
    return (await promisify(execFile)(command, args, options)).stdout;
  } catch (error) {
    throw new Error(`${error.message}\n${error.stdout ?? ''}`, { cause: error });
  }
}

async function fingerprint(folders) {
  const hash = createHash('sha256');
  for (const folder of folders) {
    const entries = await readdir(folder, { recursive: true, withFileTypes: true });
    const files = entries
      .filter((entry) => entry.isFile())
      .map((entry) => join(entry.parentPath, entry.name));
    for (const file of files.toSorted()) hash.update(relative(folder, file)).update(await readFile(file));
  }
  return hash.digest('hex').slice(0, 12);
}

/**
 * Gives the folder in which `steps` have run on a copy of a program's sources. The folder appears whole or not at
 * all, so an interrupted or concurrent build leaves nothing half made.
 */
export async function build(name, steps, home = name) {
  const sources = [home, ...(SHARED_SOURCES[name] ?? [])].map((folder) => resolve(PROGRAMS, folder));
  const built = join(CACHE, `${name}-${await fingerprint(sources)}`);
  if (existsSync(built)) return built;

  await mkdir(CACHE, { recursive: true });
  const draft = await mkdtemp(`${built}-draft-`);
  try {
    for (const folder of sources) await cp(folder, draft, { recursive: true });
    await steps(draft);
    await rename(draft, built).catch((error) => {
      if (!existsSync(built)) throw error;
    });
  } finally {
    await rm(draft, { recursive: true, force: true });
  }
  return built;
}

const isBoot2 = (name) => name.startsWith('oldest-');

/** Gives the path of a Spring Boot program's jar, unpacked as Spring recommends for production. */
export async function buildJar(name) {
  const built = await build(name, async (folder) => {
    await execute('mvn', ['--batch-mode', '--quiet', '-Dmaven.test.skip=true', 'package'], folder);
    // Boot 2 has no tool for this.
    if (isBoot2(name)) return execute('jar', ['xf', 'target/app.jar'], folder);
    await execute(
      'java',
      ['-Djarmode=tools', '-jar', 'target/app.jar', 'extract', '--destination', 'app'],
      folder,
    );
    await rm(join(folder, 'target'), { recursive: true });
  });
  return join(built, 'app/app.jar');
}

/** The arguments of `java` that run a program, with Muster's starter on its class path if wanted. */
export async function launchArguments(name, withStarter = false) {
  const jar = await buildJar(name);
  const own = isBoot2(name) ? ['classes', 'lib/*'].map((part) => join(jar, '../../BOOT-INF', part)) : [jar];
  const main = name.replace(/(?:^|-)(.)/g, (_, letter) => letter.toUpperCase());
  return ['-cp', [...own, ...(withStarter ? [await buildStarter()] : [])].join(delimiter), `interop.${main}`];
}

async function buildStarter() {
  const steps = (folder) =>
    execute('mvn', ['--batch-mode', '--quiet', '-Dmaven.test.skip=true', 'package'], folder);
  const built = await build('starter', steps, '../../../integrations/spring-boot');
  return join(
    built,
    'target',
    (await readdir(join(built, 'target'))).find((file) => file.endsWith('.jar')),
  );
}

/** Spring arguments for a Java Eureka without peers whose lists show each write at once. */
export function loneEurekaArguments(port) {
  return [
    `--server.port=${port}`,
    '--server.address=127.0.0.1',
    '--eureka.instance.hostname=127.0.0.1',
    '--eureka.client.register-with-eureka=false',
    '--eureka.client.fetch-registry=false',
    `--eureka.client.service-url.defaultZone=http://127.0.0.1:${port}/eureka/`,
    '--eureka.server.use-read-only-response-cache=false',
  ];
}
