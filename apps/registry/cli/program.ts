import { createRequire } from 'node:module';
import { resolve } from 'node:path';
import { Command, InvalidArgumentError, Option } from 'commander';
import { hideUrlPasswords } from '#config';
import { INSTANCE_STATUSES, isInstanceStatus, type InstanceStatus } from '#protocol';
import type { CheckOptions } from './check.js';
import { withSession, type ConnectionOptions, type Session } from './connection.js';
import { UsageError } from './failures.js';
import { importInstances } from './import.js';
import { listApps, listInstances } from './listing.js';
import { drain, evict } from './operations.js';
import { listPeers } from './peers.js';
import { restore } from './restore.js';
import type { Selection } from './selection.js';
import { checkServiceName, clearSplit, parseSplit, setSplit, showSplit } from './split.js';
import type { Shell } from './terminal.js';
import { Watch } from './watch.js';
import { type Where, whereOption } from './where.js';

interface RemoteOptions extends ConnectionOptions {
  readonly status?: InstanceStatus;
  readonly interval?: number;
  readonly where?: Where;
  readonly clear?: boolean;
}

const OVERVIEW = `
Examples:
  muster serve --server.port=9000
  muster instances orders --url http://registry:8761/eureka/
  muster drain orders orders-1
  muster drain orders --where version=1
  muster split orders version=1:90 version=2:10

Exit codes: 0 done, 1 failed, 2 wrong usage, 3 nothing matched, 4 access denied.`;

const SETTINGS_HELP = `
Settings come from the arguments, the environment, and application.yml or
application.properties in . and ./config, with Spring's keys:
  --server.port=9000
  --spring.profiles.active=peer1
  --spring.config.location=/etc/muster/
  --eureka.client.service-url.defaultZone=http://peer2:8761/eureka/`;

const SPLIT_HELP = `
Each group is <key>=<value>:<percent>, where the key is one of the instances'
metadata. With no groups, the command shows the split.
  muster split orders version=1:90 version=2:10
  muster split orders version=1:100 version=2:0
  muster split orders --clear`;

const CREDENTIALS_HELP = `
Environment:
  MUSTER_URL                                      used when there is no --url
  MUSTER_CLIENT_USERNAME, MUSTER_CLIENT_PASSWORD  a login, if the URL holds none
  MUSTER_CLIENT_TOKEN                             a bearer token`;

export function createProgram(shell: Shell): Command {
  const program = new Command('muster')
    .description("Runs a service registry that speaks Eureka's protocol, and operates Muster or Java Eureka.")
    .version((createRequire(import.meta.url)('nest-muster/package.json') as { version: string }).version)
    .addHelpText('after', OVERVIEW)
    .enablePositionalOptions()
    .showHelpAfterError('Add --help to see the usage.')
    .exitOverride()
    .configureOutput({
      writeOut: (text) => shell.stdout.write(text),
      writeErr: (text) => shell.stderr.write(text),
      outputError: (text, write) => write(hideUrlPasswords(text)),
    });
  addLocalCommands(program, shell);
  addRemoteCommands(program, shell);
  return program;
}

function addLocalCommands(program: Command, shell: Shell): void {
  const local = (name: string, description: string): Command =>
    program
      .command(name)
      .description(description)
      .argument('[settings...]', 'each as --key=value')
      .allowUnknownOption()
      .addHelpText('after', SETTINGS_HELP);

  // `serve` is declared only so that it appears in the help. The entry point, muster.ts, starts the server without
  // loading this file.
  local('serve', 'run a registry, on port 8761 by default');

  local('check', 'check and print the settings that serve, or a service, would use')
    .option('--client', "check the folder as a service's, not a registry's")
    .option('--changed', 'leave out the defaults')
    .option('--json', 'print JSON')
    .action(async (settings: string[], options: CheckOptions) => {
      const { check } = await import('./check.js');
      await check(settings, options, shell);
    });
}

function addRemoteCommands(program: Command, shell: Shell): void {
  const remote = (usage: string, description: string): Command =>
    program
      .command(usage)
      .description(description)
      .option('--url <url>', 'service URLs, comma-separated (default: http://localhost:8761/eureka/)')
      .option('--config <file>', "take URL, credentials and TLS from a service's application.yml")
      .option('--ca <file>', 'the certificates to trust')
      .option('--cert <file>', 'a client certificate, PEM or PKCS12')
      .option('--key <file>', "the certificate's PEM key, if that is a separate file")
      .option('--json', 'print JSON')
      .addHelpText('after', CREDENTIALS_HELP);

  const changing = (
    name: string,
    description: string,
    change: (session: Session, selection: Selection, options: RemoteOptions) => Promise<void>,
  ): Command =>
    remote(`${name} <app> [id...]`, description)
      .addOption(whereOption())
      .action((app: string, ids: string[], options: RemoteOptions) => {
        const { where } = options;
        if (ids.length === 0 && !where)
          throw new UsageError("missing required argument 'id'. Give one, or --where <key>=<value>.");
        if (ids.length > 0 && where) throw new UsageError('Give either ids or --where, but not both.');
        return withSession(options, shell, (session) => change(session, { app, ids, where }, options));
      });

  remote('apps', 'count the instances of each application').action((options: RemoteOptions) =>
    withSession(options, shell, listApps),
  );
  remote('instances [app]', 'list instances')
    .addOption(statusOption('only those with this status'))
    .addOption(whereOption())
    .action((app: string | undefined, options: RemoteOptions) =>
      withSession(options, shell, (session) => listInstances(session, app, options)),
    );
  remote('watch [app]', 'print changes as they happen')
    .option('--interval <seconds>', 'time between polls of a registry that cannot push', parseSeconds, 5)
    .action((app: string | undefined, options: RemoteOptions) =>
      withSession(options, shell, (session) =>
        new Watch(session, app, options.interval!, shell.closed).run(),
      ),
    );
  changing('drain', 'take instances out of service', drain);
  changing(
    'restore',
    'put instances into service, and fail unless they are UP',
    (session, selection, { status }) => restore(session, selection, status),
  ).addOption(statusOption('the status to give them instead of their own, whatever their health'));
  changing('evict', 'remove instances from the registry', evict);
  remote('split <service> [group...]', "share a service's calls between groups of its instances")
    .option('--clear', 'remove the split')
    .addHelpText('after', SPLIT_HELP)
    .action((app: string, groups: string[], options: RemoteOptions) => {
      checkServiceName(app);
      if (groups.length === 0)
        return withSession(options, shell, (session) =>
          (options.clear ? clearSplit : showSplit)(session, app),
        );
      if (options.clear) throw new UsageError('Give either groups or --clear, but not both.');
      const split = parseSplit(groups);
      return withSession(options, shell, (session) => setSplit(session, app, split));
    });
  remote('import <file>', 'copy in instances and overrides from "muster instances --json"').action(
    (file: string, options: RemoteOptions) =>
      withSession(options, shell, (session) => importInstances(session, resolve(shell.cwd, file))),
  );
  remote('peers', "list a node's peers").action((options: RemoteOptions) =>
    withSession(options, shell, listPeers),
  );
}

function statusOption(description: string): Option {
  return new Option('--status <status>', description).argParser((text): InstanceStatus => {
    const status = text.trim().toUpperCase().replaceAll('-', '_');
    if (isInstanceStatus(status)) return status;
    throw new InvalidArgumentError(`It must be one of ${INSTANCE_STATUSES.join(', ')}.`);
  });
}

function parseSeconds(text: string): number {
  const seconds = Number(text.replace(/s$/, ''));
  if (seconds >= 0.1 && seconds <= 60) return seconds;
  throw new InvalidArgumentError('It must be from 0.1 to 60.');
}
