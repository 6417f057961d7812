import { Key, Settings, ValidatedBy } from '#config';
import { dnsRules } from './dns-rules.js';

@Settings('muster.dns')
@ValidatedBy(dnsRules)
export class DnsSettings {
  @Key.integer('The UDP and TCP port for DNS answers, which are off unless it is set; 0 takes a free one.', {
    min: 0,
    max: 65_535,
  })
  port: number | undefined = undefined;

  @Key.text('The IP address that DNS listens on. By default that of the standalone server, or else all.')
  address: string | undefined = undefined;

  @Key.text('The domain that is answered, as in `orders.service.muster`.', {
    normalise: (domain: string) => domain.toLowerCase().replace(/^\.|\.$/g, ''),
  })
  domain: string = 'service.muster';
}
