import { readFileSync, writeFileSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { ConfigurationError, Key, loadConfiguration, Settings } from '#config';
import { readConfiguration } from '#config-client';
import { withFiles } from '../../support/configuration-folder.js';
import { buildJar, execute } from '../support/builds.mjs';
import { temporaryFolder } from '../support/folders.js';

export interface Case {
  files?: Record<string, string>;
  env?: Record<string, string>;
  /** System properties, as a JVM gets them from `-D` options. */
  system?: Record<string, string>;
  args?: string[];
}

interface Outcome {
  values?: Record<string, unknown>;
  error?: string;
}

class User {
  @Key.text('') name;
  @Key.list('') roles;
}

/**
 * The settings that Muster loads in each case. The Java class `Sample` in ../programs/config-loader has the same
 * keys.
 */
@Settings('eureka.sample')
class Sample {
  @Key.text('') text;
  @Key.text('') otherText;
  @Key.integer('') number;
  @Key.boolean('') flag;
  @Key.duration('') period;
  @Key.list('') items;
  @Key.map('') entries;
  @Key.objects('', User) users = [];
}

/**
 * Removes the keys whose values are null or empty. Spring and Muster represent an unset value in different ways, and
 * this makes their results comparable.
 */
function withoutEmpty(values) {
  const isEmpty = (value) =>
    (value ?? '') === '' || (typeof value === 'object' && Object.keys(value).length === 0);
  const prune = (fields: object) =>
    Object.fromEntries(Object.entries(fields).filter(([, value]) => !isEmpty(value)));
  return prune({ ...values, users: values.users?.map(prune) });
}

function inputsOf({ env = {}, system = {}, args = [] }: Case, cwd: string) {
  const options = Object.entries(system).map(([key, value]) => `-D${key}='${value}'`);
  return { cwd, args, env: { JAVA_TOOL_OPTIONS: options.join(' '), ...env }, jvmOptions: true };
}

/** Loads a case together with the Config Server that it refers to. */
export async function readWithMuster(each: Case): Promise<Outcome> {
  const { configuration } = await withFiles(each.files ?? {}, (cwd) =>
    readConfiguration(inputsOf(each, cwd)),
  );
  return { values: withoutEmpty(configuration.bind(Sample)) };
}

export function loadWithMuster(each: Case): Outcome {
  try {
    const configuration = withFiles(each.files ?? {}, (cwd) => loadConfiguration(inputsOf(each, cwd)));
    return { values: withoutEmpty(configuration.bind(Sample)) };
  } catch (error) {
    if (error instanceof ConfigurationError) return { error: error.message };
    throw error;
  }
}

/**
 * Loads each case with Spring Boot's own loader. All cases run in a single JVM, to save its start-up time.
 * `withConfigClient` adds Spring Cloud's client, and every case must then name its Config Server's URL.
 */
export async function loadWithSpring(cases: Case[], withConfigClient = false): Promise<Outcome[]> {
  const [input, output] = ['cases.json', 'outcomes.json'].map((name) => join(temporaryFolder(), name));
  writeFileSync(
    input,
    JSON.stringify(
      cases.map(({ files = {}, env = {}, system = {}, args = [] }) => ({ files, env, system, args })),
    ),
  );
  const jvm = ['-XX:TieredStopAtLevel=1', '-XX:+UseSerialGC', '-Xmx384m', '-Dfile.encoding=UTF-8'];
  const classPath = [await buildJar('config-loader')];
  if (withConfigClient) classPath.push(join(await buildJar('config-client'), '../lib/*'));
  const program = ['-cp', classPath.join(delimiter), 'interop.ConfigLoader', input, output];
  await execute('java', [...jvm, ...program], temporaryFolder());
  return JSON.parse(readFileSync(output, 'utf8')).map((outcome) =>
    outcome.values ? { values: withoutEmpty(outcome.values) } : outcome,
  );
}
