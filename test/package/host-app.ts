import { eventually } from '../support/eventually.js';
import { Program } from '../support/processes.js';
import { cleanEnv, type allHosts } from './matrix.mjs';

export { allHosts, sampleHosts } from './matrix.mjs';
export type Host = (typeof allHosts)[number];
export type Side = 'with' | 'without';

export const PATIENCE_MS = 120_000;

export interface AppSetup {
  env?: Record<string, string>;
  /** The registry with which the app registers. If it is omitted, the app neither registers nor fetches. */
  registry?: { url: string };
  nodeArgs?: string[];
  /** The app's working directory. By default the folder that holds the compiled apps. */
  cwd?: string;
}

/**
 * A child process that runs one of the apps in fixtures/apps, with or without Muster, in one of the installed host
 * projects. `stopPrograms` ends the process.
 */
export class HostApp extends Program {
  constructor(host: Host, side: Side, app: string, { env, registry, nodeArgs = [], cwd }: AppSetup = {}) {
    const settings = registry
      ? { EUREKA_CLIENT_SERVICEURL_DEFAULTZONE: registry.url }
      : { EUREKA_CLIENT_REGISTERWITHEUREKA: 'false', EUREKA_CLIENT_FETCHREGISTRY: 'false' };
    super(process.execPath, [...nodeArgs, `${host.folders[side]}/${app}.js`], {
      cwd: cwd ?? host.folders[side],
      env: { ...cleanEnv, NO_COLOR: '1', EUREKA_INSTANCE_HOSTNAME: '127.0.0.1', ...settings, ...env },
    });
  }

  /** Waits until the app's output matches `pattern`, and returns the match. Throws if the app exits first. */
  async says(pattern: RegExp) {
    let hasEnded = false;
    void this.exited.then(() => {
      hasEnded = true;
    });
    const silence = () => new Error(`The app did not say ${pattern}:\n${this.output}`);
    const match = await eventually(() => {
      const found = pattern.exec(this.output);
      if (!found && !hasEnded) throw silence();
      return found;
    }, PATIENCE_MS);
    if (!match) throw silence();
    return match;
  }

  /** Waits until the app calls `report(name, value)` of fixtures/apps/support.ts, and returns the value. */
  async reported<T = any>(name: string): Promise<T> {
    return JSON.parse((await this.says(new RegExp(`^report ${name} (.*)\n`, 'm')))[1]!);
  }

  /** Waits until the app is listening, and returns its URL. */
  url() {
    return this.reported<string>('url');
  }
}

/**
 * Runs two copies of an app at the same time, one with Muster and one without, and returns what `observe` returned
 * for each.
 */
export async function withAndWithout<T>(
  host: Host,
  app: string,
  setup: AppSetup,
  observe: (app: HostApp, side: Side) => Promise<T>,
) {
  const run = async (side: Side) => {
    const running = new HostApp(host, side, app, setup);
    try {
      return await observe(running, side);
    } finally {
      await running.stop('SIGKILL');
    }
  };
  const [withMuster, plain] = await Promise.all([run('with'), run('without')]);
  return { withMuster, plain };
}
