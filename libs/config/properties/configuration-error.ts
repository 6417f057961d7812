/** A setting or configuration file that cannot be used. The message is complete, and free of secrets. */
export class ConfigurationError extends Error {
  override readonly name: string = 'ConfigurationError';
}
