import { type Layers, membersIn } from '../environment/layers.js';

export const NOT_READ =
  'Its settings are not read, and a login may be among them. Copy them to a file or to variables.';

/**
 * The remote stores from which Spring can fetch settings and Muster cannot. Each row has the store's name and its
 * prefix. Any key below the prefix shows that the store is in use.
 */
const STORES: readonly (readonly [name: string, prefix: string])[] = [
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
  for (const [name, prefix] of STORES) {
    const [member] = layers.sources.flatMap((source) => membersIn(source, prefix));
    const switchedOff = (layers.find(`${prefix}.enabled`) ?? layers.find(prefix))?.text === 'false';
    if (member === undefined || switchedOff || notes.has(name)) continue;
    notes.set(
      name,
      `${member.property.name} (from ${member.property.origin}) refers to ${name}. ${NOT_READ}`,
    );
  }
  return [...notes.values()];
}
