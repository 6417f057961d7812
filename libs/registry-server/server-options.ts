// The options of `RegistryServerModule`. options-drift.ts checks them against the settings classes.
import type { FactoryProvider, ModuleMetadata } from '@nestjs/common';
import type { EncryptionOptions } from '#config';
import type { ConfigClientOptions, SpringConfigOptions } from '#config-client';
import type {
  EurekaClientOptions,
  EurekaInstanceOptions,
  MusterClientOptions,
  SpringApplicationOptions,
} from '#eureka-client';
import type { ConfigAnswerOptions } from './config-server/answers/answer-options.js';
import type { ConfigSourceOptions } from './config-server/sources/source-options.js';
import type { EurekaServerOptions } from './eureka-server-options.js';

/**
 * The registry's configuration keys, nested and in camel case. A value given here takes precedence over the
 * environment and over configuration files.
 */
export interface RegistryServerOptions {
  /** The key with which `{cipher}` values are decrypted. */
  encrypt?: EncryptionOptions;
  /** The settings that a Java Eureka server has too. */
  eureka?: {
    /** The name of the environment, which the dashboard shows. Default: `test`. */
    environment?: string;
    /** The name of the data centre, which the dashboard shows. Default: `default`. */
    datacenter?: string;
    /** The web pages that show the registry. */
    dashboard?: {
      /** Whether the dashboard is served. Default: `true`. */
      enabled?: boolean;
      /** Where the dashboard is served, below the context path. Default: `/`. */
      path?: string;
    };
    /** Eviction, caching, replication to peers, remote regions and rate limits. */
    server?: EurekaServerOptions;
    /** A registry node is a client of its peers, and `serviceUrl` in here names them. */
    client?: EurekaClientOptions | undefined;
    /** How this node describes itself, if it registers as an instance. */
    instance?: EurekaInstanceOptions | undefined;
  };
  /** The settings that only Muster has. */
  muster?: {
    /** The login and the limits with which this node sends requests to other nodes. */
    client?: MusterClientOptions | undefined;
    /** How several nodes form one registry. */
    cluster?: {
      /**
       * How long a starting node waits for a ready peer to copy the registry from, in milliseconds. After that it
       * serves what it has, unless a copy is under way. With Redis, it is the time that the nodes get to refill an
       * empty Redis. Default: `3000`.
       */
      startWait?: number;
      /** Lets the nodes share the registry through Redis, instead of replicating to each other. */
      redis?: {
        /**
         * The Redis through which the nodes share the registry: `redis://host:6379/0`,
         * `redis+sentinel://host1,host2/master` or `redis+cluster://host1,host2`. Write `rediss` for TLS. By
         * default Redis is not used.
         */
        url?: string | undefined;
        /** The Redis user. It takes precedence over a user in the URL. Default: none. */
        username?: string | undefined;
        /** The Redis password. It takes precedence over a password in the URL. Default: none. */
        password?: string | undefined;
        /** The password of the Sentinels, if they have one. Default: none. */
        sentinelPassword?: string | undefined;
        /** A PEM file of the certificates to trust for TLS, in place of the system's. Default: none. */
        trustStore?: string | undefined;
        /** A PEM file with the certificate and key that this node shows to Redis. Default: none. */
        keyStore?: string | undefined;
        /**
         * The Redis keys of this registry begin with `{<keyPrefix>}:`. Nodes with the same prefix form one
         * registry. Default: `muster`.
         */
        keyPrefix?: string;
        /**
         * How long Redis may take to answer, before the node connects afresh, in milliseconds. Default: `5000`.
         */
        timeout?: number;
        /**
         * How long eviction waits after another node has vanished, in milliseconds, because that node may still be
         * receiving heartbeats. Give all nodes the same value. Default: `90000`.
         */
        nodeTimeout?: number;
        /**
         * How many changes the Redis stream keeps. A node that falls further behind reloads the whole registry.
         * Default: `100000`.
         */
        streamLength?: number;
      };
    };
    /** Answers DNS queries with the addresses of the instances that are `UP`. */
    dns?: {
      /** The UDP and TCP port on which DNS queries are answered; 0 takes a free port. By default DNS is off. */
      port?: number | undefined;
      /**
       * The IP address on which DNS listens. By default all addresses, or `server.address` in the standalone server.
       */
      address?: string | undefined;
      /** The domain below which services are found, as in `orders.service.muster`. Default: `service.muster`. */
      domain?: string;
    };
    /**
     * Services that cannot register themselves, such as a database, by service name. The registry checks their
     * instances periodically and registers those that pass. Default: none.
     */
    probes?: Record<
      string,
      {
        /**
         * The instances of the service, each as `host:port`. An instance is taken out of use when no node's check has
         * passed for a little over two intervals. At least one is required. Default: none.
         */
        targets?: readonly string[];
        /**
         * Makes the check an HTTP GET of this path, which must answer with a 2xx status. By default the check only
         * opens a TCP connection.
         */
        httpPath?: string | undefined;
        /**
         * The time between two checks, in milliseconds. A check that takes longer than this fails. Default:
         * `5000`.
         */
        interval?: number;
      }
    >;
    /** Lists the ready endpoints of the Kubernetes Services that have the label `muster/sync: "true"`. */
    kubernetes?: {
      /** Whether the registry follows Kubernetes. Nothing is contacted unless this is true. Default: `false`. */
      enabled?: boolean;
      /** The namespaces whose Services are listed, or `['*']` for all. By default the pod's own namespace. */
      namespaces?: readonly string[];
      /** The URL of the API server, which may have a path. By default that of the pod's cluster. */
      apiUrl?: string | undefined;
      /** The file with the bearer token, which is read for each request. By default the pod's service account's. */
      tokenFile?: string | undefined;
      /**
       * The PEM file with the API server's certificate authority. By default the service account's in a pod, and the
       * system's authorities elsewhere.
       */
      caFile?: string | undefined;
    };
    /** Limits that keep the registry from running out of memory. */
    limits?: {
      /** The most instances in the registry. The registration of one more gets 429. Default: `1000000`. */
      maxInstances?: number;
      /**
       * Memory for all instances together, in bytes. A write that needs more gets 429. By default half of the heap
       * beyond its first 32 MiB.
       */
      maxRegistryBytes?: number;
      /**
       * The largest body of a registration, in bytes after decompression. A larger body gets 413. Default: 2 MiB.
       */
      maxBodyBytes?: number;
      /**
       * The largest batch of changes from a peer, in bytes after decompression. Default: 64 MiB, or less on a heap
       * of under 1 GiB.
       */
      maxBatchBytes?: number;
      /**
       * The most open connections. Only the standalone server applies this limit, by closing any further connection at
       * once. It lowers the limit to fit the process's limit on open files. Default: `250000`.
       */
      maxConnections?: number;
    };
    /** Saves the registry on disk, so that a restarted node serves it at once. */
    storage?: {
      /** Whether the registry is saved on disk. Nothing is saved unless there is also a `dir`. Default: `true`. */
      enabled?: boolean;
      /** The folder in which this node saves its registry. An embedded registry has none by default. */
      dir?: string | undefined;
    };
    /** The event stream that tells clients of changes, and the detection of crashed instances. */
    watch?: {
      /**
       * The most open event streams on one node. A request for one more gets 503, and a Muster client then polls.
       * Default: `50000`.
       */
      maxWatchers?: number;
      /**
       * The memory in which the changes of the last 3 minutes are kept for all clients' event streams together, in
       * bytes. A stream that falls further behind is closed. Default: 32 MiB, or less on a heap of under 320 MiB.
       */
      bufferBytes?: number;
      /**
       * How often each client's event stream gets a ping, in milliseconds. A client gives up on a stream that is silent
       * for three times as long. Give all nodes the same value. Default: `5000`.
       */
      keepAliveInterval?: number;
      /**
       * Whether the registry shows an instance as `DOWN` if it stays silent after its event stream from the registry
       * broke, or after callers reported that it failed. The last instance of a service that is `UP` is spared.
       * Default: `true`.
       */
      crashDetection?: boolean;
      /**
       * How long an instance whose event stream broke has to reconnect or send a heartbeat to any node before it is
       * shown as `DOWN`, in milliseconds. After a caller reports that it failed, it has five sixths of this time.
       * Default: `3000`.
       */
      crashGrace?: number;
    };
    /** Who may log in to the registry, and what each login may do. */
    security?: {
      /**
       * Users who log in with Basic authentication. As soon as there is a user or a token, the registry requires a
       * login. Default: none.
       */
      users?: readonly {
        /** The user's login name, which is required. Default: none. */
        name?: string | undefined;
        /** What the user may do: at least one of `read`, `register`, `operate`, `peer` and `config`. Default: none. */
        roles?: readonly string[];
        /** The only applications that the user's roles `register` and `operate` may write to, and `config` may read. By default all. */
        apps?: readonly string[];
        /** The password for Basic authentication. Default: none. */
        password?: string | undefined;
      }[];
      /** Bearer tokens, each with its own roles. Default: none. */
      tokens?: readonly {
        /** A name for the token's holder, which is required and which the log shows. Default: none. */
        name?: string | undefined;
        /** What the holder may do: at least one of `read`, `register`, `operate`, `peer` and `config`. Default: none. */
        roles?: readonly string[];
        /** The only applications that the holder's roles `register` and `operate` may write to, and `config` may read. By default all. */
        apps?: readonly string[];
        /** What the caller sends after `Authorization: Bearer`. Default: none. */
        token?: string | undefined;
      }[];
      /** The roles of a request that has no credentials. The dashboard still asks for the login. Default: none. */
      anonymousRoles?: readonly string[];
    };
    /** How the registry handles HTTP requests. */
    server?: {
      /**
       * Whether the registry answers its requests before Express or Fastify sees them. That is faster, but skips the
       * middleware and guards of the app that the registry is embedded in. Default: `false` in an embedded registry.
       */
      fastLane?: boolean;
      /**
       * Whether a read below `/eureka/apps` gets 406 if its `Accept-Encoding` header excludes gzip. A request
       * without that header is taken to accept gzip. Default: `false`.
       */
      enforceGzip?: boolean;
    };
  };
  /** Holds `endpoints.web.basePath`, Spring Boot's key for the path of health, info and metrics. */
  management?: {
    endpoints?: {
      web?: {
        /** The path below which health, info and metrics are served. Default: `/actuator`. */
        basePath?: string;
      };
    };
  };
  /** Holds `servlet.contextPath`, Spring Boot's key for a path in front of all routes. */
  server?: {
    servlet?: {
      /** A path in front of every route of the registry. Default: `/`. */
      contextPath?: string;
    };
  };
  /** The settings that Muster shares with Spring Boot. */
  spring?: {
    /** The name under which this node registers as an instance, if it does. */
    application?: SpringApplicationOptions | undefined;
    /** Holds `import`, which can name a Config Server. */
    config?: SpringConfigOptions | undefined;
    /** The settings that Muster shares with Spring Cloud. */
    cloud?: {
      /** How the registry reads its own settings from a Config Server. */
      config?: ConfigClientOptions & {
        /** How the registry serves configuration to others. */
        server?: ConfigSourceOptions &
          ConfigAnswerOptions & {
            /** The path below which configuration is served, after the context path. Default: `/config`. */
            prefix?: string;
            /** When true, the registry takes its own settings from its sources. Default: `false`. */
            bootstrap?: boolean;
          };
      };
    };
    /** Holds Spring Security's single login. */
    security?: {
      /** One user who may do everything. `muster.security` has users with roles. */
      user?: {
        /** The user's login name. Default: `user`. */
        name?: string | undefined;
        /** The user's password. Once it is set, the registry requires a login. Default: none. */
        password?: string | undefined;
      };
    };
  };
}

/** The argument of `RegistryServerModule.forRootAsync()`, whose `useFactory` returns the options. */
export type RegistryServerAsyncOptions = Pick<ModuleMetadata, 'imports'> &
  Pick<FactoryProvider<RegistryServerOptions>, 'useFactory' | 'inject'>;
