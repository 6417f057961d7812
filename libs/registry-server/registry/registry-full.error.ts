/** Thrown for a write that a limit of the registry has no room for. Nothing has been changed. */
export class RegistryFullError extends Error {}
