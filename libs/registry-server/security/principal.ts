import type { Rights } from '../http/request-context.js';
import type { Access } from '../http/route.decorators.js';
import type { Role } from './security-settings.js';

/** The sender of a request, and what they may do. */
export class Principal implements Rights {
  private readonly apps: ReadonlySet<string> | undefined;

  constructor(
    /** Absent for a request with no credentials. */
    readonly name: string | undefined,
    private readonly roles: readonly Role[],
    apps: readonly string[] = [],
  ) {
    this.apps = apps.length > 0 ? new Set(apps.map((app) => app.toUpperCase())) : undefined;
  }

  permits(access: Access, app?: string): boolean {
    // A peer can bring about any state through replication, so there is nothing to keep from it.
    if (access === 'open' || this.roles.includes('peer')) return true;
    if (access === 'withdraw') return this.permits('register', app) || this.permits('operate', app);
    if (!this.roles.includes(access)) return false;
    if (access === 'read' || !this.apps) return true;
    return app !== undefined && this.apps.has(app.toUpperCase());
  }
}
