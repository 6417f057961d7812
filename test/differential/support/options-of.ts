import { resolve } from 'node:path';
import ts from 'typescript';

/**
 * Returns the names of a type's properties, as the installed packages declare them. The specs compare these with the
 * options that they test, so a new option in a client library fails the suite until it has a test case.
 */
export function optionsOf(type: string): string[] {
  const file = resolve('options-of.ts');
  const settings = {
    module: ts.ModuleKind.NodeNext,
    types: ['node'],
    lib: ['lib.es2023.d.ts'],
    strict: true,
  };
  const host = ts.createCompilerHost(settings);
  const { getSourceFile } = host;
  host.getSourceFile = (name, version) =>
    name === file
      ? ts.createSourceFile(name, `type Options = NonNullable<${type}>;`, version)
      : getSourceFile(name, version);
  const program = ts.createProgram([file], settings, host);
  const options = program.getTypeChecker().getTypeAtLocation(program.getSourceFile(file).statements[0]);
  const names = options.getProperties().map(({ name }) => name);
  if (names.length === 0) throw new Error(`${type} has no properties.`);
  return names.sort();
}
