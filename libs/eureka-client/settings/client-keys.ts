import { ENCRYPTION_KEYS, type KnownKeys, NetworkSettings, noEffect } from '#config';
import { LaneSettings } from './lane-settings.js';
import { LifecycleSettings, PushSettings } from './lifecycle-settings.js';
import {
  ActuatorSettings,
  ApplicationSettings,
  DataCenterSettings,
  InstanceSettings,
} from './instance-settings.js';
import {
  AutoRegistrationSettings,
  ClientSettings,
  HealthCheckSettings,
  SimpleDiscoverySettings,
} from './client-settings.js';
import { AccessSettings, FailoverSettings, TimeoutSettings, TlsSettings } from './transport-settings.js';

/**
 * The prefixes of the keys that belong to the client. When one app holds both a client and a registry, the client
 * warns of unknown keys below these prefixes, and the registry warns of all other unknown keys.
 */
export const CLIENT_ROOTS = ['eureka.client', 'eureka.instance', 'muster.client', 'muster.loadbalancer'];

const THREADS = 'Node has no thread pools to size';
const JAVA_HTTP = 'it configures a Java HTTP library';
const JAVA_CODEC = 'the client always speaks JSON';
const STORE_TYPE = 'the type is recognised from the content of the file';

export const CLIENT_KEYS: KnownKeys[] = [
  ClientSettings,
  HealthCheckSettings,
  AutoRegistrationSettings,
  SimpleDiscoverySettings,
  FailoverSettings,
  TimeoutSettings,
  TlsSettings,
  AccessSettings,
  LifecycleSettings,
  ActuatorSettings,
  PushSettings,
  LaneSettings,
  InstanceSettings,
  DataCenterSettings,
  ApplicationSettings,
  NetworkSettings,
  ...ENCRYPTION_KEYS,
  noEffect('eureka.client', {
    'heartbeat-executor-thread-pool-size': THREADS,
    'cache-refresh-executor-thread-pool-size': THREADS,
    'eureka-server-total-connections': 'only the limit per host applies',
    'backup-registry-impl': 'it names a Java class; provide a BackupRegistry instead',
    'dollar-replacement': JAVA_CODEC,
    'escape-char-replacement': JAVA_CODEC,
    'encoder-name': JAVA_CODEC,
    'decoder-name': JAVA_CODEC,
    'property-resolver': 'it names a Java object',
    'refresh.enable': 'settings are read once, at start-up',
    'jersey.enabled': JAVA_HTTP,
    'webclient.enabled': JAVA_HTTP,
    'restclient*': JAVA_HTTP,
    'timeout.connect-request-timeout': JAVA_HTTP,
    'rest-template-timeout.connect-request-timeout': JAVA_HTTP,
    'tls.key-store-type': STORE_TYPE,
    'tls.trust-store-type': STORE_TYPE,
    'transport.async*': THREADS,
    'transport.applications-resolver*': 'registry nodes are never looked up in the registry',
    'transport.bootstrap-resolver*': 'registry nodes are never looked up in the registry',
    'transport.read-cluster-vip': 'registry nodes are never looked up in the registry',
    'transport.write-cluster-vip': 'registry nodes are never looked up in the registry',
  }),
  noEffect('eureka.instance', {
    namespace: 'it names a prefix of Archaius properties',
    'default-address-resolution-order': 'no metadata service is asked; set eureka.instance.hostname',
    environment: 'it names a Java object',
  }),
  noEffect('spring.cloud.inetutils', { 'timeout-seconds': 'the host name is never looked up in DNS' }),
];
