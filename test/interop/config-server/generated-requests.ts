import type { Request } from './exchange.js';
import { type FileGenerator, NAMES, PLAIN_FILES, PROFILES } from './generated-files.js';

/** Makes a request for one of the routes that read configuration. `labels` are those that it may name. */
export function generatedRequest(dice: FileGenerator, labels: string[]): Request {
  const name = dice.some([...NAMES, ...NAMES, 'application', 'unknown'], dice.chance(0.2) ? 3 : 1).join(',');
  const profiles = dice.some([...PROFILES, 'default', 'other'], 3).join(',');
  const label = dice.chance(0.15) ? undefined : dice.pick(labels).replaceAll('/', '(_)');
  const raw = dice.chance(0.25) ? 'resolvePlaceholders=false' : '';

  if (dice.chance(0.5)) {
    const several = label && dice.chance(0.1) ? `,${dice.pick(labels).replaceAll('/', '(_)')}` : '';
    const accept = dice.pick(['application/json', '*/*']);
    return { path: `${name}/${profiles}${label ? `/${label}${several}` : ''}`, accept };
  }
  if (dice.chance(0.6)) {
    const format = dice.pick(['yml', 'yaml', 'json', 'properties']);
    return { path: `${label ? `${label}/` : ''}${name}-${profiles}.${format}${raw && `?${raw}`}` };
  }
  const file = dice.pick([...PLAIN_FILES, 'missing.txt']);
  const query = [label ? '' : 'useDefaultLabel', raw].filter(Boolean).join('&');
  return {
    path: `${name}/${profiles}/${label ? `${label}/` : ''}${file}${query && `?${query}`}`,
    accept: dice.pick(['*/*', 'text/plain', 'application/octet-stream']),
  };
}
