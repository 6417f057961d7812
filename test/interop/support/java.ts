import { dirname } from 'node:path';
import { eventually } from '../../support/eventually.js';
import { freePort, Program } from '../../support/processes.js';
import { buildJar, launchArguments, loneEurekaArguments } from './builds.mjs';

/** A test timeout that is long enough to build a Java program for the first time and start it on a busy machine. */
export const START_MS = 400_000;

const QUICK_START = ['-XX:TieredStopAtLevel=1', '-XX:+UseSerialGC', '-Xms128m', '-Xmx384m', '-Xverify:none'];

/** Waits for a line of a program's output, and fails with that output if the program ends first. */
export async function printed(program: Program, line: RegExp) {
  let ended = false;
  void program.exited.then(() => {
    ended = true;
  });
  const expectLine = () => {
    if (line.test(program.output)) return;
    const withoutStacks = program.output.replace(/^\tat .*\n/gm, '');
    throw new Error(`${line} was not printed:\n${withoutStacks.slice(-4000)}`);
  };
  await eventually(
    () => {
      if (!ended) expectLine();
    },
    180_000,
    100,
  );
  expectLine();
}

export interface JavaOptions {
  cwd?: string;
  env?: Record<string, string>;
  jvm?: string[];
  withStarter?: boolean;
}

/** Builds and starts one of the Spring Boot programs in ../programs. */
export async function startJava(name: string, args: string[], options: JavaOptions = {}) {
  const jar = await buildJar(name);
  const program = new Program(
    'java',
    [
      ...QUICK_START,
      ...(options.jvm ?? []),
      ...(await launchArguments(name, options.withStarter)),
      '--spring.cloud.inetutils.ignored-interfaces=.*',
      ...args,
    ],
    { cwd: options.cwd ?? dirname(dirname(jar)), env: { ...process.env, ...options.env } },
  );
  await printed(program, /Started \w+ in [\d.]+ seconds/);
  return program;
}

/** Starts `eureka-server` or `secured-eureka-server`, and waits until it has copied from its peers and opened. */
export async function startEurekaServer(name: string, args: string[], options: JavaOptions = {}) {
  // Java Eureka's response cache can miss a write that arrives while a list is being encoded, and would then serve
  // the stale list for three minutes. A short expiry avoids that.
  const expiry = '--eureka.server.response-cache-auto-expiration-in-seconds=1';
  const program = await startJava(name, [expiry, ...args], options);
  await printed(program, /Started Eureka Server/);
  return program;
}

/** Starts a Spring Cloud Eureka server without peers. The returned `url` is its service URL, with no final slash. */
export async function startJavaEureka(args: string[] = []) {
  const port = await freePort();
  const program = await startEurekaServer('eureka-server', [...loneEurekaArguments(port), ...args]);
  return { program, port, url: `http://127.0.0.1:${port}/eureka` };
}
