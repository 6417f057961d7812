import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { freePort, Program } from '../../support/processes.js';

/** Starts nginx with TLS in front of the given `host:port` nodes. `folder` holds cert.pem and key.pem. */
export async function startNginx(folder: string, nodes: string[]) {
  const address = `127.0.0.1:${await freePort()}`;
  const temporaryPaths = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'].map(
    (use) => `${use}_temp_path ${use};`,
  );
  const configuration = `
    daemon off;
    master_process off;
    pid nginx.pid;
    events {}
    http {
      access_log off;
      ${temporaryPaths.join(' ')}
      upstream registry {
        ${nodes.map((node) => `server ${node} max_fails=0;`).join(' ')}
      }
      server {
        listen ${address} ssl;
        ssl_certificate cert.pem;
        ssl_certificate_key key.pem;
        location / {
          proxy_pass https://registry;
          proxy_http_version 1.1;
          proxy_set_header Host $http_host;
          proxy_next_upstream error timeout http_403 non_idempotent;
        }
      }
    }`;
  await writeFile(join(folder, 'nginx.conf'), configuration);
  const program = new Program('nginx', ['-p', folder, '-c', 'nginx.conf', '-e', 'stderr'], {
    env: { PATH: `${process.env.PATH}:/usr/sbin` },
  });
  return { program, address };
}
