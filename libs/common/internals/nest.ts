// Adds an import to a module class, for the decorators `@EnableRegistryServer()` and `@EnableDiscoveryClient()`.
//
// Nest has no public way to do that: applying `@Module` a second time would replace the imports that the user wrote.
// So this file reads and writes the reflection metadata in which `@Module` keeps them.
import type { DynamicModule } from '@nestjs/common';
import { PrivatePart } from '#config';
import { PROCESS_WARNINGS } from './process-warnings.js';

const IMPORTS_KEY = 'imports';

const IMPORTS_METADATA = new PrivatePart(
  'Nest',
  `the "${IMPORTS_KEY}" metadata of a module`,
  '@EnableRegistryServer() and @EnableDiscoveryClient() have no effect, so import the module with forRoot() instead.',
);

/** Returns a decorator that adds `module` to the imports of a module class. It may stand above or below `@Module`. */
export function importing(module: DynamicModule): ClassDecorator {
  // The command line loads this file and must not load Nest. An app that uses the decorator has loaded Nest already.
  void import('@nestjs/common').then(({ Module }) => checkImportsMetadata(Module));

  return (target) => {
    const add = (): void => {
      const imports = (Reflect.getMetadata(IMPORTS_KEY, target) ?? []) as unknown[];
      if (!imports.includes(module)) Reflect.defineMetadata(IMPORTS_KEY, [...imports, module], target);
    };
    add();
    // Decorators run from the bottom up, so a `@Module` above this one will overwrite the list. Adding the module
    // again in a microtask is early enough, because Nest reads the list only after its own first `await`.
    queueMicrotask(add);
  };
}

/** Applies Nest's `@Module` to a sample class, and warns unless the imports land where `importing` puts its own. */
export function checkImportsMetadata(Module: (metadata: { imports: [] }) => ClassDecorator): boolean {
  class Sample {}
  Module({ imports: [] })(Sample);
  return IMPORTS_METADATA.check(Array.isArray(Reflect.getMetadata(IMPORTS_KEY, Sample)), PROCESS_WARNINGS);
}
