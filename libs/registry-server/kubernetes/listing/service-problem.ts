/** Thrown for a Service that cannot be listed as it is written. The message gives the reason and the remedy. */
export class ServiceProblem extends Error {
  override readonly name: string = 'ServiceProblem';
}
