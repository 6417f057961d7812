const MAX_IDENTITIES = 200;
const MAX_LENGTH = 64;
const OTHER = 'other';

/**
 * Counts requests by the client name and version in their headers. A sender can put anything there, so identities
 * beyond a limit on their number or length are counted together as `other`.
 */
export class IdentityCounts {
  private readonly byName = new Map<string, Map<string, number>>();
  private size = 0;

  count(name: string, version: string): void {
    const known = this.byName.get(name)?.has(version);
    const fits = this.size < MAX_IDENTITIES && name.length <= MAX_LENGTH && version.length <= MAX_LENGTH;
    if (known || fits) this.add(name, version);
    else this.add(OTHER, OTHER);
  }

  list(): { name: string; version: string; requests: number }[] {
    return [...this.byName].flatMap(([name, versions]) =>
      [...versions].map(([version, requests]) => ({ name, version, requests })),
    );
  }

  private add(name: string, version: string): void {
    let versions = this.byName.get(name);
    if (!versions) {
      versions = new Map();
      this.byName.set(name, versions);
    }
    const requests = versions.get(version) ?? 0;
    if (requests === 0) this.size++;
    versions.set(version, requests + 1);
  }
}
