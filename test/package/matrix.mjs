// Lists the hosts in which the package suite runs its apps. A host is a combination of a Nest version, an HTTP
// platform and a module format.
import { createHash } from 'node:crypto';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

/**
 * The folder in which the hosts are installed. It is outside the checkout, so that a missing dependency cannot be
 * resolved from the checkout's node_modules.
 */
export const HOSTS_FOLDER = join(
  tmpdir(),
  `muster-hosts-${createHash('sha256').update(process.cwd()).digest('hex').slice(0, 8)}-${process.version}`,
);

/**
 * The HOSTS variable narrows the run, as in `HOSTS=12,fastify` or `HOSTS=11.0.0,11,express,cjs`. If it names no
 * Nest version, no platform or no format, all values of that kind are run.
 */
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
    /** The folder with the node_modules that all hosts of this Nest version share. */
    root,
    /** The folders with the compiled fixtures/apps, one with Muster and one without. */
    folders: {
      with: join(root, 'apps', `${platform}-${format}-with`),
      without: join(root, 'apps', `${platform}-${format}-without`),
    },
  };
}

export const allHosts = nests.flatMap((nest) =>
  platforms.flatMap((platform) => formats.map((format) => host(nest, platform, format))),
);

/**
 * One host for each Nest version, for checks that are too slow to run on all hosts. Each platform and each module
 * format occurs at least once.
 */
export const sampleHosts = nests.map((nest, n) =>
  host(nest, platforms[n % platforms.length], formats[Math.floor(n / 2) % formats.length]),
);

// The environment for child processes. It leaves out the variables by which `npm run` describes this checkout,
// which would mislead npm in another folder. It also leaves out Kubernetes' variables, because a client behaves
// differently in a pod.
export const cleanEnv = Object.fromEntries(
  Object.entries(process.env).filter(
    ([name]) => !/^(npm_(package|lifecycle|config_local_prefix)|NODE_PATH|GIT_DIR|KUBERNETES_)/.test(name),
  ),
);
