// An instance that the Kubernetes bridge has listed is known by its id, such as `orders-7d9f:shop:k8s-1a2b3c4d5e`. The
// id is the one part of an instance that no edit changes, that a record keeps after the instance has left, and that
// Java Eureka and nodes of earlier releases pass on untouched.
import { createHash } from 'node:crypto';
import { BRIDGED_ID } from '#protocol';

/**
 * Returns the text with which the id of each of a Service's instances ends. It is made from the Service's UID, so two
 * Kubernetes clusters that have a Service of the same name do not give their instances the same ids.
 */
export function serviceKeyOf(namespace: string, uid: string): string {
  return `${namespace}:k8s-${createHash('sha256').update(uid).digest('hex').slice(0, 10)}`;
}

/** Returns the id of an instance. `endpoint`, such as a pod's name, tells it from the Service's other instances. */
export function bridgedId(endpoint: string, serviceKey: string): string {
  return `${endpoint}:${serviceKey}`;
}

export function isBridged(id: string): boolean {
  return BRIDGED_ID.test(id);
}

/** Returns the key of the Service from which an instance comes, or `undefined` if the instance has registered itself. */
export function serviceKeyIn(id: string): string | undefined {
  return BRIDGED_ID.exec(id)?.[1];
}

export function namespaceOf(serviceKey: string): string {
  return serviceKey.slice(0, serviceKey.indexOf(':'));
}
