import { type Layers, membersIn } from '../environment/layers.js';

export const NOT_READ =
  'Its settings are not read, and a login may be among them. Copy them to a file or to variables.';

/**
 * The remote stores from which Spring can fetch settings and Muster cannot. Each row has the store's name, its
 * prefix, and the keys below the prefix that show that the store is in use. If a row lists no keys, any key below
 * the prefix shows that.
 */
const STORES: readonly (readonly [name: string, prefix: string, ...keys: string[]])[] = [
  ['a Config Server', 'spring.cloud.config', 'uri', 'name', 'label', 'profile', 'fail-fast', 'enabled'],
  ['a Config Server', 'spring.cloud.config.discovery'],
  ['a Config Server', 'spring.cloud.config.server.bootstrap'],
  ['Vault', 'spring.cloud.vault'],
  ['Consul', 'spring.cloud.consul.config'],
  ['ZooKeeper', 'spring.cloud.zookeeper.config'],
  ['Nacos', 'spring.cloud.nacos.config'],
  ['Apollo', 'apollo.bootstrap'],
  ["Kubernetes' API", 'spring.cloud.kubernetes.config'],
  ["Kubernetes' API", 'spring.cloud.kubernetes.secrets'],
  ['AWS Secrets Manager', 'aws.secretsmanager'],
  ['AWS Parameter Store', 'aws.paramstore'],
  ['Azure Key Vault', 'spring.cloud.azure.keyvault.secret'],
  ['Azure Key Vault', 'azure.keyvault'],
  ["Google's Secret Manager", 'spring.cloud.gcp.secretmanager'],
];

/** Returns a warning for each remote store that the configuration refers to and does not switch off. */
export function remoteStoreNotes(layers: Layers): string[] {
  const notes = new Map<string, string>();
  for (const [name, prefix, ...keys] of STORES) {
    const [member] = (keys.length > 0 ? keys.map((key) => `${prefix}.${key}`) : [prefix]).flatMap((key) =>
      layers.sources.flatMap((source) => membersIn(source, key)),
    );
    const switchedOff = (layers.find(`${prefix}.enabled`) ?? layers.find(prefix))?.text === 'false';
    if (member === undefined || switchedOff || notes.has(name)) continue;
    notes.set(
      name,
      `${member.property.name} (from ${member.property.origin}) refers to ${name}. ${NOT_READ}`,
    );
  }
  return [...notes.values()];
}
