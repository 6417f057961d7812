import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { stopPrograms } from '../../support/processes.js';

const folders: string[] = [];

/** Creates an empty folder outside the project, which `cleanUp` removes. */
export function temporaryFolder() {
  const folder = mkdtempSync(join(tmpdir(), 'muster-interop-'));
  folders.push(folder);
  return folder;
}

export async function cleanUp() {
  await stopPrograms();
  for (const folder of folders.splice(0)) rmSync(folder, { recursive: true, force: true });
}
