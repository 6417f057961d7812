import { InvalidArgumentError, Option } from 'commander';
import type { Instance } from '#protocol';

/** The metadata entries that an instance must all have in order to be selected. */
export type Where = readonly (readonly [key: string, value: string])[];

export function whereOption(): Option {
  const description = 'the instances whose metadata has exactly this value; repeat it to require more';
  return new Option('--where <key>=<value>', description).argParser((text, earlier: Where = []): Where => {
    const [, key, value] = /^([^=]+)=(.*)$/s.exec(text) ?? [];
    if (key === undefined || value === undefined)
      throw new InvalidArgumentError('Write it like --where version=2.');
    return [...earlier, [key, value]];
  });
}

export function matches({ metadata }: Instance, where: Where = []): boolean {
  return where.every(([key, value]) => metadata[key] === value);
}

export function whereText(where: Where): string {
  return where.map(([key, value]) => `${key}=${value}`).join(' and ');
}
