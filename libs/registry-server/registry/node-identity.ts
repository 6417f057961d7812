/** Identifies this registry node to the other nodes of its cluster. */
export class NodeIdentity {
  /** @param id A random id that is new at every start, so that a restarted node counts as a different node. */
  constructor(readonly id: string) {}
}
