import { createHash } from 'node:crypto';
import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { authority, messageOf } from '#common';
import { ConfigurationError } from '#config';
import { type SourceSettings, NAMESPACE_NAME } from '../model/source-settings.js';
import { readAuthority, readToken } from './credential-files.js';

/** What Kubernetes gives to the processes of a pod. */
export interface Surroundings {
  readonly env: Readonly<Record<string, string | undefined>>;
  readonly serviceAccountDir: string;
}

/** The settings with a pod's defaults applied. */
export interface ApiAccess {
  /** The API server's URL, without a slash at its end. */
  readonly url: string;
  /** There is no token for a local proxy, which adds its own. */
  readonly tokenFile: string | undefined;
  /** Without this file, the system's authorities are trusted. */
  readonly caFile: string | undefined;
  readonly namespaces: readonly string[];
  readonly clusterTag: string;
}

const NOT_IN_A_POD = 'This process does not run in a pod';
const NO_ACCOUNT = 'This pod has no service account mounted (see automountServiceAccountToken)';

/** Applies a pod's defaults and reads each file once. Throws an error with the remedy if the settings cannot work. */
export function resolveAccess(settings: SourceSettings, surroundings: Surroundings): ApiAccess {
  const podUrl = urlInPod(surroundings);
  const accountFile = (name: string): string | undefined => {
    const file = join(surroundings.serviceAccountDir, name);
    return podUrl !== undefined && existsSync(file) ? file : undefined;
  };
  const missing = (key: string, value: string): never => {
    const reason = podUrl === undefined ? NOT_IN_A_POD : NO_ACCOUNT;
    throw new ConfigurationError(`${reason}, so muster.kubernetes.${key} must be set to ${value}.`);
  };

  const given = settings.apiUrl || podUrl || missing('api-url', 'the URL of the Kubernetes API server');
  const { origin, pathname, protocol } = new URL(given);
  const url = origin + pathname.replace(/\/+$/, '');
  const namespaces =
    settings.namespaces.length > 0
      ? [...new Set(settings.namespaces)]
      : [
          namespaceIn(accountFile('namespace')) ??
            missing('namespaces', 'a list of namespaces, or * for all'),
        ];

  if (protocol === 'http:') {
    if (!settings.tokenFile && !settings.caFile)
      return { url, namespaces, tokenFile: undefined, caFile: undefined, clusterTag: tagOf(url, '') };
    throw new ConfigurationError(
      'muster.kubernetes.api-url is a plain http URL, which takes no token and no authority. Use https, or remove muster.kubernetes.token-file and ca-file.',
    );
  }
  const tokenFile =
    settings.tokenFile ||
    accountFile('token') ||
    missing('token-file', "a file with a service account's token");
  const caFile = settings.caFile || accountFile('ca.crt');
  try {
    readToken(tokenFile);
    return {
      url,
      namespaces,
      tokenFile,
      caFile,
      clusterTag: tagOf(url, caFile ? readAuthority(caFile) : ''),
    };
  } catch (error) {
    throw new ConfigurationError(messageOf(error));
  }
}

function urlInPod({ env }: Surroundings): string | undefined {
  const host = env['KUBERNETES_SERVICE_HOST'];
  const url = host && `https://${authority(host, Number(env['KUBERNETES_SERVICE_PORT'] || 443))}`;
  return url && URL.canParse(url) ? url : undefined;
}

function namespaceIn(file: string | undefined): string | undefined {
  const name = file && readFileSync(file, 'utf8').trim();
  return name && NAMESPACE_NAME.test(name) ? name : undefined;
}

function tagOf(url: string, pem: string): string {
  return createHash('sha256').update(`${url}\n${pem}`).digest('hex').slice(0, 8);
}
