import { describe, expect, it } from '@jest/globals';
import { withFiles } from '../../../test/support/configuration-folder.js';
import { loadConfiguration } from '../index.js';

const read = (env, files = {}, inputs = {}) =>
  withFiles(files, (cwd) => loadConfiguration({ cwd, env, jvmOptions: true, ...inputs }).get('a.b'));

describe("a JVM's options in variables", () => {
  it.each([
    'JAVA_TOOL_OPTIONS',
    'JDK_JAVA_OPTIONS',
    '_JAVA_OPTIONS',
    'JAVA_OPTS',
    'JVM_OPTS',
    'CATALINA_OPTS',
  ])('are read from %s', (variable) => expect(read({ [variable]: '-Xmx1g -Da.b=c -XX:+UseG1GC' })).toBe('c'));

  it.each([
    ['-Da.b="c d"', 'c d'],
    ["'-Da.b=c \"d'", 'c "d'],
    ['-Da.b=c=d\r\n-Dx=y', 'c=d'],
    ['-Da.b=c -Da.b=d', 'd'],
    ['-Da.b=C:\\new', 'C:\\new'],
    ['-Da.b', ''],
    ['--add-opens=java.base/java.lang=ALL-UNNAMED --a.b=c', 'c'],
  ])('%j gives %j', (options, value) => expect(read({ JAVA_OPTS: options })).toBe(value));

  it('follow an argument file', () => {
    const files = { options: '-Da.b="c\\td" # -Da.b=e\r\n' };
    expect(read({ JDK_JAVA_OPTIONS: '@options' }, files)).toBe('c\td');
    expect(() => read({ JDK_JAVA_OPTIONS: '@gone' })).toThrow(/options file that JDK_JAVA_OPTIONS names/);
  });

  it("beat the environment in Java's order, and give way to arguments", () => {
    const env = { A_B: 'variable', JAVA_TOOL_OPTIONS: '-Da.b=tool' };
    expect(read(env)).toBe('tool');
    expect(read({ JAVA_OPTS: '-Da.b=script', ...env })).toBe('script');
    expect(read({ _JAVA_OPTIONS: '-Da.b=last', JAVA_OPTS: '-Da.b=script' })).toBe('last');
    expect(read(env, {}, { args: ['--a.b=argument'] })).toBe('argument');
  });

  it('are not read by a module in a host', () => {
    expect(read({ JAVA_OPTS: '-Da.b=c' }, {}, { jvmOptions: undefined })).toBeUndefined();
  });
});
