const MAX_SERVICES = 10_000;

/** State for each service, made on first use. Past the limit the oldest is dropped and starts afresh. */
export class PerService<T> {
  private readonly states = new Map<string, T>();

  constructor(private readonly create: (service: string) => T) {}

  of(service: string): T {
    const name = service.toLowerCase();
    let state = this.states.get(name);
    if (state === undefined) {
      if (this.states.size >= MAX_SERVICES) this.states.delete(this.states.keys().next().value as string);
      state = this.create(name);
      this.states.set(name, state);
    }
    return state;
  }

  values(): T[] {
    return [...this.states.values()];
  }
}
