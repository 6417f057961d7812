import { Key, Settings } from '#config';
import { INSTANCE_STATUSES, type InstanceStatus } from '#protocol';
import { SECONDS } from './client-settings.js';

const PORT = { min: 0, max: 65_535 };

@Settings('eureka.instance')
export class InstanceSettings {
  @Key.text('The application name in the registry. By default `spring.application.name`.')
  appname: string | undefined = undefined;

  @Key.text('The group of the application.')
  appGroupName: string | undefined = undefined;

  @Key.text('Unique within the application. By default `<machine name>:<application name>:<port>`.')
  instanceId: string | undefined = undefined;

  @Key.text(
    'The names, comma-separated, by which callers find this instance. By default the application name.',
  )
  virtualHostName: string | undefined = undefined;

  @Key.text('The same for the secure port.')
  secureVirtualHostName: string | undefined = undefined;

  @Key.text('The host that callers connect to. By default the IP address.')
  hostname: string | undefined = undefined;

  @Key.text('The IP address of this instance. Detected by default.')
  ipAddress: string | undefined = undefined;

  @Key.boolean(
    "`true` gives callers the IP address even if `hostname` is set; `false` the machine's name if not.",
  )
  preferIpAddress: boolean | undefined = undefined;

  @Key.integer('The HTTP port that callers connect to. By default the one that the app listens on.', PORT)
  nonSecurePort: number | undefined = undefined;

  @Key.boolean('Whether callers may use HTTP. By default they may, unless the app listens with TLS.')
  nonSecurePortEnabled: boolean | undefined = undefined;

  @Key.integer('The HTTPS port. By default the one that the app listens on, if HTTPS is enabled.', PORT)
  securePort: number | undefined = undefined;

  @Key.boolean('Whether callers use HTTPS. By default they do if the app listens with TLS.')
  securePortEnabled: boolean | undefined = undefined;

  @Key.integer('Time between two heartbeats.', SECONDS)
  leaseRenewalIntervalInSeconds: number = 30;

  @Key.integer('How long the registry keeps this instance after its last heartbeat.', SECONDS)
  leaseExpirationDurationInSeconds: number = 90;

  @Key.oneOf('The status with which the instance registers once its port is open.', INSTANCE_STATUSES)
  initialStatus: InstanceStatus = 'UP';

  @Key.boolean(
    'Whether the registration made by `should-enforce-registration-at-init` is `UP`, not `STARTING`.',
  )
  instanceEnabledOnit: boolean = false;

  @Key.boolean('Whether start-up goes on without waiting for the first copy of the registry.')
  asyncClientInitialization: boolean = false;

  @Key.text('The path of the home page.')
  homePageUrlPath: string = '/';

  @Key.text('The whole URL of the home page.')
  homePageUrl: string | undefined = undefined;

  @Key.text('The path of the status page.')
  statusPageUrlPath: string = '/actuator/info';

  @Key.text('The whole URL of the status page.')
  statusPageUrl: string | undefined = undefined;

  @Key.text('The path of the health check.')
  healthCheckUrlPath: string = '/actuator/health';

  @Key.text('The whole URL of the health check.')
  healthCheckUrl: string | undefined = undefined;

  @Key.text('The whole URL of the health check on the secure port.')
  secureHealthCheckUrl: string | undefined = undefined;

  @Key.map('Names and values for callers to read, such as `zone` and `weight`.')
  metadataMap: Record<string, string> = {};

  @Key.text('The auto scaling group of this instance.')
  aSGName: string | undefined = undefined;
}

@Settings('eureka.instance.data-center-info')
export class DataCenterSettings {
  @Key.oneOf('The kind of data centre.', ['MyOwn', 'Amazon', 'Netflix'])
  name: 'MyOwn' | 'Amazon' | 'Netflix' = 'MyOwn';

  @Key.map('For `Amazon`: `instance-id`, `availability-zone` and so on. No metadata service is ever asked.')
  metadata: Record<string, string> = {};
}

@Settings('spring.application')
export class ApplicationSettings {
  @Key.text(
    'The name of this service. By default its project in a Nest monorepo, or else the name in package.json, without its scope.',
  )
  name: string | undefined = undefined;

  @Key.text('Takes the place of the port in the default instance id.')
  instanceId: string | undefined = undefined;
}

@Settings('muster.client.actuator')
export class ActuatorSettings {
  @Key.boolean(
    'Whether the registered health check and status page answer where the app has no route for them.',
  )
  enabled: boolean = true;
}
