import { configureNginx, spawnNginx } from '../../support/nginx.js';
import { freePort } from '../../support/processes.js';

/** Starts nginx with TLS in front of the given `host:port` nodes. `folder` holds cert.pem and key.pem. */
export async function startNginx(folder: string, nodes: string[]) {
  const address = `127.0.0.1:${await freePort()}`;
  const http = `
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
    }`;
  await configureNginx(folder, http);
  return { program: spawnNginx(folder), address };
}
