// The hosts in which the package suite runs an app with and without Muster.
import { createHash } from 'node:crypto';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

/** Outside the checkout, so that no import can fall back on its node_modules. */
export const HOSTS_FOLDER = join(
  tmpdir(),
  `muster-hosts-${createHash('sha256').update(process.cwd()).digest('hex').slice(0, 8)}-${process.version}`,
);

/** Such as `HOSTS=12,fastify` or `HOSTS=11.0.0,11,express,cjs`. What it does not mention stays whole. */
const wanted = process.env.HOSTS?.split(',').filter(Boolean) ?? [];
const axes = [
  ['11.0.0', '11', '12'],
  ['express', 'fastify'],
  ['cjs', 'esm'],
];
const unknown = wanted.find((word) => !axes.flat().includes(word));
if (unknown) throw new Error(`HOSTS has "${unknown}", which is none of ${axes.flat().join(', ')}`);

export const isNarrowed = wanted.length > 0;
const [nests, platforms, formats] = axes.map((axis) =>
  axis.some((word) => wanted.includes(word)) ? axis.filter((word) => wanted.includes(word)) : axis,
);

function host(nest, platform, format) {
  const root = join(HOSTS_FOLDER, nest);
  return {
    title: `Nest ${nest}, ${platform}, ${format}`,
    nest,
    platform,
    format,
    /** Holds node_modules. */
    root,
    /** Each holds fixtures/apps, compiled. */
    folders: {
      with: join(root, 'apps', `${platform}-${format}-with`),
      without: join(root, 'apps', `${platform}-${format}-without`),
    },
  };
}

export const allHosts = nests.flatMap((nest) =>
  platforms.flatMap((platform) => formats.map((format) => host(nest, platform, format))),
);

/** One host for each Nest, for checks that are too slow for all. Every platform and format occurs. */
export const sampleHosts = nests.map((nest, n) =>
  host(nest, platforms[n % platforms.length], formats[Math.floor(n / 2) % formats.length]),
);

// `npm run` describes this checkout in the environment, which would mislead the npm of another folder.
// A client would also notice that the tests themselves run in a pod.
export const cleanEnv = Object.fromEntries(
  Object.entries(process.env).filter(
    ([name]) => !/^(npm_(package|lifecycle|config_local_prefix)|NODE_PATH|GIT_DIR|KUBERNETES_)/.test(name),
  ),
);
