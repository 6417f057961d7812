import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { Program } from './processes.js';

/** Writes nginx.conf around the given content of its `http` block. */
export function configureNginx(folder: string, http: string) {
  const temporaryPaths = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'].map(
    (use) => `${use}_temp_path ${use};`,
  );
  return writeFile(
    join(folder, 'nginx.conf'),
    `daemon off; pid nginx.pid; events {} http { access_log off; ${temporaryPaths.join(' ')} ${http} }`,
  );
}

/**
 * Starts nginx with the nginx.conf in `folder`. With `reloads`, nginx rereads that file on SIGHUP, for which it needs
 * worker processes. The workers would survive a SIGKILL of the master, so end such an nginx with `stop()`.
 */
export function spawnNginx(folder: string, { reloads = false } = {}) {
  const master = `master_process ${reloads ? 'on' : 'off'};`;
  return new Program('nginx', ['-p', folder, '-c', 'nginx.conf', '-e', 'stderr', '-g', master], {
    env: { PATH: `${process.env.PATH}:/usr/sbin` },
  });
}
