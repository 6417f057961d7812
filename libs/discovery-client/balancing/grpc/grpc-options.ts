import type { GrpcOptions } from '@nestjs/microservices';

export interface BalancedGrpcOptions extends Omit<GrpcOptions['options'], 'url'> {
  service: string;
  /** The metadata entry that holds an instance's gRPC port, `gRPC_port` by default. If no instance has that, their own ports are used. */
  portKey?: string;
  /**
   * Tells which methods, named as in the proto file, may be sent again after a connection broke before their first
   * reply. By default those with an `idempotency_level`.
   */
  idempotent?: (method: string) => boolean;
  /** Calls that have the same value under this key of their metadata go to one instance while it is listed. */
  affinityHeader?: string;
}
