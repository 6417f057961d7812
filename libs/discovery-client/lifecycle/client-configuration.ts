import { readFileSync } from 'node:fs';
import { loadConfiguration, type Configuration, type HostSource } from '#config';

/** All sources, over the package's name as a default that placeholders can refer to. */
export function clientConfiguration(options: object, host?: HostSource): Configuration {
  const written = loadConfiguration({ options, host });
  if (written.isSet('eureka.instance.appname') || written.isSet('spring.application.name')) return written;
  const defaults = { spring: { application: { name: packageName() } } };
  return loadConfiguration({ options, host, defaults });
}

function packageName(): string | undefined {
  try {
    const { name } = JSON.parse(readFileSync('package.json', 'utf8').trim()) as { name?: string };
    return name?.replace(/^@.*\//, '');
  } catch {
    return undefined;
  }
}
