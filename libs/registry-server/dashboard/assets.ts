import { createHash } from 'node:crypto';
import { readdir, readFile } from 'node:fs/promises';
import { extname, join } from 'node:path';
import { NOT_FOUND, type Reply } from '../http/reply.js';
import { ownPackage } from '../monitoring/own-package.js';
import { BROWSER_HEADERS } from './page.js';

const TYPES: Readonly<Record<string, string>> = {
  '.js': 'text/javascript; charset=utf-8',
  '.css': 'text/css; charset=utf-8',
  '.svg': 'image/svg+xml',
};

/**
 * Serves the dashboard's scripts, styles and icon, which `tools/build-assets.mjs` builds. All are read into
 * memory on first use. A request's file name is only looked up among them, so it never reaches the file
 * system.
 */
export class Assets {
  private files: Promise<Map<string, Reply>> | undefined;

  async reply(name: string, knownTag: string | undefined): Promise<Reply> {
    if (!TYPES[extname(name)]) return NOT_FOUND;
    this.files ??= load().catch((error: unknown) => {
      this.files = undefined;
      throw error;
    });
    const file = (await this.files).get(name);
    if (!file) return NOT_FOUND;
    return knownTag === file.headers?.etag ? { status: 304 } : file;
  }
}

async function load(): Promise<Map<string, Reply>> {
  const folder = join(ownPackage().folder, 'assets/dashboard');
  const files = new Map<string, Reply>();
  for (const name of await readdir(folder)) {
    const type = TYPES[extname(name)];
    if (!type) continue;
    const content = await readFile(join(folder, name));
    const etag = `"${createHash('sha256').update(content).digest('base64url')}"`;
    const headers = { ...BROWSER_HEADERS, 'content-type': type, 'cache-control': 'no-cache', etag };
    files.set(name, { status: 200, headers, body: [content] });
  }
  return files;
}
