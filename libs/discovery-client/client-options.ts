// The options of `DiscoveryClientModule`. options-drift.ts checks them against the settings classes.
import type { FactoryProvider, ModuleMetadata } from '@nestjs/common';
import type { EncryptionOptions } from '#config';
import type { ConfigClientOptions, SpringConfigOptions } from '#config-client';
import type {
  EurekaClientOptions,
  EurekaInstanceOptions,
  MusterClientOptions,
  SpringApplicationOptions,
} from '#eureka-client';
import type { BalancerOptions, SpringBalancerOptions } from './balancing/policy/balancing-options.js';

/**
 * The client's configuration keys, nested and in camel case. A value given here takes precedence over the
 * environment and over configuration files.
 */
export interface DiscoveryClientOptions {
  /** The name of this service. It is short for `spring.application.name`. */
  name?: string;
  /**
   * The URL of a registry node, or the URLs of several. It is short for `eureka.client.serviceUrl.defaultZone`.
   * Default: `http://localhost:8761/eureka/`.
   */
  registryUrl?: string | readonly string[];
  /** The key with which `{cipher}` values are decrypted. */
  encrypt?: EncryptionOptions;
  /** The settings that a Java Eureka client has too. */
  eureka?: {
    /** How the registry is found and read. */
    client?: EurekaClientOptions;
    /** How this instance describes itself to the registry. */
    instance?: EurekaInstanceOptions;
  };
  /** The settings that only Muster has. */
  muster?: {
    /** The login to the registry, start-up, shutdown, and the stream on which the registry pushes its changes. */
    client?: MusterClientOptions;
    /** How calls to other services choose an instance, time out and avoid failing instances. */
    loadbalancer?: BalancerOptions;
  };
  /** The settings that Muster shares with Spring Boot and Spring Cloud. */
  spring?: {
    /** The name of this service. */
    application?: SpringApplicationOptions;
    /** Holds `import`, which can name a Config Server. */
    config?: SpringConfigOptions;
    /** The settings that Muster shares with Spring Cloud. */
    cloud?: {
      /** How a Config Server is read. */
      config?: ConfigClientOptions;
      /** Holds `client.simple`, which lists instances that are not in the registry. */
      discovery?: {
        client?: {
          /** Instances with fixed addresses, which can be called by service name without being registered. */
          simple?: {
            /** The fixed instances of each service, by the service's name. Default: none. */
            instances?: Record<
              string,
              readonly {
                /** The instance's address, such as `http://10.0.0.7:8080`. */
                uri: string;
                /** An id that tells the instance from the others of its service. */
                instanceId?: string;
                /** Names and values for callers to read, such as `zone` and `weight`. */
                metadata?: Record<string, string>;
              }[]
            >;
            /**
             * If this is lower than `eureka.client.order`, fixed instances win over the registry's. Otherwise they
             * serve only a service for which the registry has no instance. Default: `0`.
             */
            order?: number;
          };
        };
      };
      /** Which of this machine's network addresses is registered. */
      inetutils?: {
        /**
         * Regular expressions for whole names of interfaces whose addresses are never registered. Default: none.
         */
        ignoredInterfaces?: readonly string[];
        /**
         * Prefixes, regular expressions or CIDR blocks, one of which the registered address must match. Default:
         * none.
         */
        preferredNetworks?: readonly string[];
        /** Whether only private addresses are registered. Default: `false`. */
        useOnlySiteLocalInterfaces?: boolean;
        /** The address to register when no interface qualifies. Default: `127.0.0.1`. */
        defaultIpAddress?: string;
        /** The host name to register when no interface qualifies. Default: none. */
        defaultHostname?: string | undefined;
      };
      /**
       * Which instances the calls to other services prefer, by zone or by metadata `hint`, and how the calls are
       * retried.
       */
      loadbalancer?: SpringBalancerOptions;
      /** Holds Spring Cloud's switch for registration. */
      serviceRegistry?: {
        autoRegistration?: {
          /** When false, this instance does not register itself. Default: `true`. */
          enabled?: boolean;
        };
      };
    };
  };
}

/**
 * Replaces parts of the client. Each of `providers` takes the place of the module's own provider with the same
 * token, and may inject whatever the modules in `imports` export.
 */
export type DiscoveryClientWiring = Pick<ModuleMetadata, 'imports' | 'providers'>;

/** The argument of `DiscoveryClientModule.forRootAsync()`, whose `useFactory` returns the options. */
export type DiscoveryClientAsyncOptions = DiscoveryClientWiring &
  Pick<FactoryProvider<DiscoveryClientOptions>, 'useFactory' | 'inject'>;
