import type { Log } from '#common';
import type { Configuration, ConfigurationInputs } from '#config';
import { printable } from '#protocol';
import { nameDefault } from '../default-name.js';
import { readConfiguration } from '../read-configuration.js';
import type { ReadOptions, ReadResult } from '../reading/read-options.js';
import {
  CONFIG_CLIENT_KEYS,
  ConfigClientSettings,
  RefreshSettings,
} from '../settings/config-client-settings.js';
import { buildTree } from './values/build-tree.js';
import { EMPTY_TREE, keepingLists, keepingReadable, type MapNode } from './values/value-tree.js';

/** The most keys that one warning explains. */
const MAX_EXPLAINED = 3;

export interface Reading {
  readonly tree: MapNode;
  readonly result: ReadResult;
}

/** Reads an app's values, at its start and at each refresh. */
export class ValueReader {
  // This is a `#` field so that logging the object does not print the environment and its secrets.
  readonly #inputs: ConfigurationInputs;
  private tree: MapNode = EMPTY_TREE;
  private drawn: ReadonlyMap<string, string> = new Map();
  private lastWarning: string = '';

  constructor(
    options: object,
    private readonly log: Log,
  ) {
    // The environment is copied, since `ConfigService.set` writes to it and such a variable would outrank the server.
    this.#inputs = { options, env: { ...process.env }, cwd: process.cwd() };
  }

  async first(): Promise<Reading & { readonly wantsRefresh: boolean }> {
    const reading = await this.again({ log: this.log });
    const { configuration, answers, isComplete } = reading.result;
    for (const warning of configuration.warnings(CONFIG_CLIENT_KEYS, ['muster.config']))
      this.log.warn(warning);
    if (answers.size === 0 && isComplete && configuration.bind(ConfigClientSettings).enabled) {
      this.log.warn(
        'configServer() has read no Config Server, and gives only local values. Set spring.config.import=configserver:<URL>, or spring.cloud.config.enabled=false if that is meant.',
      );
    }
    return { ...reading, wantsRefresh: configuration.bind(RefreshSettings).refresh };
  }

  async again(options: ReadOptions): Promise<Reading> {
    const moreDefaults = (written: Configuration): object | undefined =>
      nameDefault(written, this.#inputs.cwd);
    const result = await readConfiguration(this.#inputs, { ...options, moreDefaults });
    const { sources, drawn } = result.configuration.list(this.drawn);
    const problems = new Set<string>();
    const next = keepingLists(this.tree, buildTree(sources));
    this.tree = keepingReadable(this.tree, next, ({ message }) => problems.add(message));
    this.drawn = drawn;
    this.warnOfKept([...problems]);
    return { tree: this.tree, result };
  }

  private warnOfKept(problems: readonly string[]): void {
    const warning = problems.slice(0, MAX_EXPLAINED).join(' ');
    if (warning !== '' && warning !== this.lastWarning)
      this.log.warn(`A key that can no longer be resolved keeps its last value. ${printable(warning)}`);
    this.lastWarning = warning;
  }
}
