import type { ClassValidator } from '#config';

const TARGET = /^(?:\[([\da-f:.]+)\]|([\w.-]{1,253})):(\d{1,5})$/i;
const NOT_TARGETS = { message: 'it must list at least one host:port, such as db-1:5432 or [::1]:5432' };

/**
 * Splits `db-1:5432` or `[::1]:5432` into host and port. Returns `undefined` if the text has neither form.
 */
export function parseTarget(text: string): { host: string; port: number } | undefined {
  const [, address, name, port] = TARGET.exec(text) ?? [];
  return Number(port) > 0 && Number(port) < 65_536
    ? { host: address ?? name!, port: Number(port) }
    : undefined;
}

/** Declares what the values of `ServiceProbeSettings` must look like. */
export function probeRules({
  ArrayNotEmpty,
  IsOptional,
  Matches,
  ValidateBy,
}: ClassValidator): new () => object {
  const isTarget = (text: string): boolean => parseTarget(text) !== undefined;

  class ProbeRules {
    @ArrayNotEmpty(NOT_TARGETS)
    @ValidateBy({ name: 'isTarget', validator: { validate: isTarget } }, { ...NOT_TARGETS, each: true })
    targets?: string[];

    @IsOptional()
    @Matches(/^\/[!-~]*$/, { message: 'it must be a percent-encoded path that starts with /' })
    httpPath?: string;
  }
  return ProbeRules;
}
