import { Key, Settings } from '#config';

@Settings('muster.client.actuator')
export class ActuatorSettings {
  @Key.boolean(
    'Whether the registered health check and status page answer where the app has no route for them.',
  )
  enabled: boolean = true;
}
