import type { GrpcOptions } from '@nestjs/microservices';

export interface BalancedGrpcOptions extends Omit<GrpcOptions['options'], 'url'> {
  service: string;
  /**
   * The metadata entry that holds an instance's gRPC port. The default is `gRPC_port`. If you keep the default and no
   * instance has that entry, the instances are called at their registered ports.
   */
  portKey?: string;
  /**
   * Says which methods, named as in the proto file, may be sent again if the connection breaks before their first
   * reply. By default, those are the methods whose `idempotency_level` is `IDEMPOTENT` or `NO_SIDE_EFFECTS`.
   */
  idempotent?: (method: string) => boolean;
  /**
   * A key of the call's metadata. Calls with the same value there go to the same instance while it can be reached and
   * the service's instances stay the same.
   */
  affinityHeader?: string;
}
