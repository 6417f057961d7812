import { readFileSync } from 'node:fs';
import { loadConfiguration, type Configuration, type HostSource } from '#config';
import { chooseAddress } from '../registration/address.js';
import { NetworkSettings } from '../settings/instance-settings.js';

/** All sources, over defaults for the two detected values that placeholders commonly refer to. */
export function clientConfiguration(options: object, host?: HostSource): Configuration {
  const written = loadConfiguration({ options, host });
  const name = written.isSet('eureka.instance.appname') ? undefined : packageName();
  const ipAddress = chooseAddress(written.bind(NetworkSettings)).ip;
  const defaults = { spring: { application: { name }, cloud: { client: { ipAddress } } } };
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
