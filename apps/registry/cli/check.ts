import 'reflect-metadata';
import type { EffectiveValue } from '#config';
import { dependenciesIn } from './project.js';
import { Terminal, type Shell } from './terminal.js';

export interface CheckOptions {
  readonly client?: boolean;
  readonly changed?: boolean;
  readonly json?: boolean;
}

/**
 * Runs `muster check`, which validates and prints the settings without opening a port. It contacts nothing but a
 * Config Server that the settings name, and the registry in which they look that up. Warnings
 * are printed as they arise, because a warning often explains an error that ends the check later.
 */
export async function check(args: readonly string[], options: CheckOptions, shell: Shell): Promise<void> {
  const terminal = new Terminal(shell);
  const warnings: string[] = [];
  const warn = (warning: string): void => {
    warnings.push(warning);
    terminal.note(`warning: ${warning}`);
  };
  let all: EffectiveValue[];
  if (options.client) {
    const { checkService } = await import('./check-service.js');
    all = await checkService(args, shell, warn);
  } else {
    if (dependenciesIn(shell.cwd).includes('@nestjs/core'))
      terminal.note(
        "This is a Nest app's folder. To check it as a service's, not a registry's, add --client.",
      );
    const { checkRegistry } = await import('./check-registry.js');
    all = await checkRegistry(args, shell, warn);
  }

  const values = all.filter(({ source }) => !options.changed || source !== 'default');
  if (options.json) terminal.json({ values, warnings });
  else if (values.length === 0) terminal.note('Every key has its default.');
  else
    terminal.table(
      ['KEY', 'VALUE', 'SOURCE'],
      values.map(({ key, value, source }) => [key, value, source]),
    );
}
