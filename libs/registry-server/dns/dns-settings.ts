import { isIP } from 'node:net';
import { Key, Settings } from '#config';

export const DOMAIN_NAME = /^(?=.{1,253}$)[\w-]{1,63}(\.[\w-]{1,63})*$/;

@Settings('muster.dns')
export class DnsSettings {
  @Key.integer('The UDP and TCP port for DNS answers, which are off unless it is set; 0 takes a free one.', {
    min: 0,
    max: 65_535,
  })
  port: number | undefined = undefined;

  @Key.text('The IP address that DNS listens on. By default that of the standalone server, or else all.', {
    check: (address: string) => (isIP(address) ? undefined : 'it must be an IP address'),
  })
  address: string | undefined = undefined;

  @Key.text('The domain that is answered, as in `orders.service.muster`.', {
    normalise: (domain: string) => domain.toLowerCase().replace(/^\.|\.$/g, ''),
    check: (domain: string) =>
      DOMAIN_NAME.test(domain) && domain.length <= 200
        ? undefined
        : 'it must be a domain name of up to 200 characters',
  })
  domain: string = 'service.muster';
}
