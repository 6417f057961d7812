// Builds the programs in ../programs on first use. This file is plain JavaScript so that the benchmarks can import
// it.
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
  'config-client': ['config-common'],
  'oldest-jhipster': ['config-common'],
};
// `npm run` sets environment variables that describe this project. They are removed here because they would mislead
// an npm that runs in another folder.
const INHERITED = Object.fromEntries(
  Object.entries(process.env).filter(([name]) => !/^npm_(package|lifecycle|config_local_prefix)/.test(name)),
);

/**
 * Runs a command and returns its standard output. If the command fails, the error includes that output, because build
 * tools print their explanations there.
 */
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
 * Runs `steps` on a copy of a program's sources, and returns the folder with the result, which is cached until the
 * sources change. The build happens in a draft folder that is renamed at the end, so an interrupted or concurrent
 * build never leaves a half-built result in the cache.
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

/** Builds a Spring Boot program and returns the path of its jar, unpacked as Spring recommends for production. */
export async function buildJar(name) {
  const built = await build(name, async (folder) => {
    await execute('mvn', ['--batch-mode', '--quiet', '-Dmaven.test.skip=true', 'package'], folder);
    // Spring Boot 2 lacks the `extract` tool used below, so its jar is simply unzipped.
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

/**
 * Returns the `java` arguments that run a program. `withStarter` adds Muster's Spring Boot starter to the class path.
 */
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

/** Returns the arguments for a Java Eureka that has no peers and shows each write in its lists at once. */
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
