import { execFileSync } from 'node:child_process';
import { mkdtempSync, readFileSync } from 'node:fs';
import { join } from 'node:path';

/** Makes an authority below `folder`, and returns a function that gives a Secret's data with a new certificate from it. */
export function authority(folder: string): (...names: string[]) => Record<string, string> {
  const cwd = mkdtempSync(join(folder, 'authority-'));
  const make = (args: string) =>
    execFileSync(
      'openssl',
      `req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes ${args}`.split(' '),
      { cwd, stdio: 'pipe' },
    );
  make('-subj /CN=authority -keyout ca.key -out ca.crt');
  return (...names) => {
    const alternatives = names.map((name) => `DNS:${name}`).join();
    make(
      `-subj /CN=node -CA ca.crt -CAkey ca.key -addext basicConstraints=CA:false -addext subjectAltName=${alternatives} -keyout tls.key -out tls.crt`,
    );
    return Object.fromEntries(
      ['tls.crt', 'tls.key', 'ca.crt'].map((key) => [key, readFileSync(join(cwd, key), 'utf8')]),
    );
  };
}
