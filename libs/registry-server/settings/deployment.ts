/** Whether the registry is the whole process, or a module in somebody's app. Several defaults depend on it. */
export class Deployment {
  constructor(readonly standalone: boolean) {}
}
