/** Where the node is in its life. Lists are answered with 403 until it is `open`. */
export class Readiness {
  /** True once the node has all that its saved state and its cluster could give it. */
  open: boolean = false;
  /** True from the first moment of a shutdown. */
  stopping: boolean = false;
}
