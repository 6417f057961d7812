import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { freePort, Program } from '../../support/processes.js';
import { temporaryFolder } from './folders.js';
import { getJson } from './http.js';
import { printed } from './java.js';

/** Starts a Prometheus that discovers targets in a registry and drops them all, so that it scrapes nothing. */
export async function startPrometheus(serviceUrl: string) {
  const cwd = temporaryFolder();
  const address = `127.0.0.1:${await freePort()}`;
  const job = {
    job_name: 'eureka',
    eureka_sd_configs: [{ server: serviceUrl, refresh_interval: '1s' }],
    relabel_configs: [{ action: 'drop', source_labels: ['__address__'], regex: '.*' }],
  };
  await writeFile(join(cwd, 'prometheus.yml'), JSON.stringify({ scrape_configs: [job] }));
  const args = [
    '--config.file=prometheus.yml',
    '--storage.tsdb.path=data',
    `--web.listen-address=${address}`,
  ];
  await printed(new Program('prometheus', args, { cwd }), /Server is ready to receive web requests/);
  return {
    async targets(): Promise<Record<string, string>[]> {
      const { data } = await getJson(`http://${address}/api/v1/targets`);
      return data.droppedTargets.map((target) => target.discoveredLabels);
    },
  };
}
