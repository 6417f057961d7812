import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';

/** A temporary folder of configuration files, with the settings that make a registry serve it. */
export class ServedFolder {
  readonly path = mkdtempSync(join(tmpdir(), 'muster-served-'));

  constructor(files: Record<string, string | Buffer>) {
    for (const [name, content] of Object.entries(files)) this.write(name, content);
  }

  get keys() {
    return {
      'spring.profiles.active': 'native',
      'spring.cloud.config.server.native.search-locations': `file:${this.path}`,
    };
  }

  write(name: string, content: string | Buffer) {
    mkdirSync(dirname(join(this.path, name)), { recursive: true });
    writeFileSync(join(this.path, name), content);
  }

  remove() {
    rmSync(this.path, { recursive: true, force: true });
  }
}

/** Returns the settings for bearer tokens, each of which is its own name. */
export function tokenKeys(tokens: Record<string, { roles: string; apps?: string }>) {
  return Object.fromEntries(
    Object.entries(tokens).flatMap(([name, grant], at) =>
      Object.entries({ name, token: name, ...grant }).map(([key, value]) => [
        `muster.security.tokens[${at}].${key}`,
        value,
      ]),
    ),
  );
}
