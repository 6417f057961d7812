import { type Configuration, Key, Settings, toBoolean } from '#config';
import { ALL_NAMESPACES, NAMESPACE_NAME } from './model/source-settings.js';

/** Each chosen namespace costs a connection to the API server, even while it has no labelled Service. */
const MAX_NAMESPACES = 500;
const LOOPBACK_HOST = /^(localhost|127(\.\d+){3}|\[::1\])$/;

function checkNamespaces(namespaces: readonly string[]): string | undefined {
  if (namespaces.includes(ALL_NAMESPACES))
    return namespaces.length > 1 ? 'it must be either * or a list of names, not both' : undefined;
  if (namespaces.length > MAX_NAMESPACES)
    return `it may have at most ${MAX_NAMESPACES} names; * chooses all namespaces`;
  return namespaces.every((name) => NAMESPACE_NAME.test(name))
    ? undefined
    : 'each entry must be the name of a namespace, in lower case, or the whole value must be *';
}

function checkApiUrl(text: string): string | undefined {
  const url = URL.canParse(text) ? new URL(text) : undefined;
  if (url?.protocol !== 'https:' && !(url?.protocol === 'http:' && LOOPBACK_HOST.test(url.hostname)))
    return 'it must be an https URL, or an http URL with a loopback address such as that of kubectl proxy';
  if (url.username || url.password)
    return 'it must have no login; put a token in muster.kubernetes.token-file';
  if (/\/(api(\/v1)?|apis)\/*$/.test(url.pathname))
    return 'it must not end in /api or /apis, which Muster adds itself';
  return url.search || url.hash ? 'it must have no query and no fragment' : undefined;
}

@Settings('muster.kubernetes')
export class KubernetesSettings {
  @Key.boolean(
    'Lists the ready endpoints of the Kubernetes Services that have the label `muster/sync: "true"`.',
  )
  enabled: boolean = false;

  @Key.list("The namespaces whose Services are listed, or `*` for all. In a pod, by default the pod's own.", {
    check: checkNamespaces,
  })
  namespaces: string[] = [];

  @Key.text("The URL of the Kubernetes API server. In a pod, by default that of the pod's cluster.", {
    check: checkApiUrl,
  })
  apiUrl: string | undefined = undefined;

  @Key.text("The file with the bearer token for the API server. In a pod, by default the service account's.")
  tokenFile: string | undefined = undefined;

  @Key.text(
    "The PEM file with the API server's certificate authority. By default the service account's in a pod, and the system's authorities elsewhere.",
  )
  caFile: string | undefined = undefined;
}

/** Returns a warning if the bridge has settings although it is switched off. */
export function idleKubernetesWarnings(configuration: Configuration): string[] {
  const keys = ['namespaces', 'api-url', 'token-file', 'ca-file']
    .map((name) => `muster.kubernetes.${name}`)
    .filter((key) => configuration.hasValue(key));
  if (keys.length === 0 || toBoolean(configuration.get('muster.kubernetes.enabled') ?? '')) return [];
  return [
    `${keys.join(', ')} ${keys.length > 1 ? 'have' : 'has'} no effect, because muster.kubernetes.enabled is not true.`,
  ];
}
