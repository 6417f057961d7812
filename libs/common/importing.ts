import type { DynamicModule } from '@nestjs/common';

/** A decorator that adds `module` to the imports of a module class, whether it stands above or below `@Module`. */
export function importing(module: DynamicModule): ClassDecorator {
  return (target) => {
    const add = (): void => {
      const imports = (Reflect.getMetadata('imports', target) ?? []) as unknown[];
      if (!imports.includes(module)) Reflect.defineMetadata('imports', [...imports, module], target);
    };
    add();
    // A `@Module` above runs next and overwrites the list. Nest reads it only after its own first `await`.
    queueMicrotask(add);
  };
}
