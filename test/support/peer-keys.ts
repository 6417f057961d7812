export const urlAt = (port: number, host = '127.0.0.1') => `http://${host}:${port}/eureka/`;

/**
 * Returns the configuration of a cluster node whose peers are at `urls` (a number means that port on loopback). The
 * node does not register itself as an instance, and waits only briefly for its peers when it starts.
 */
export function peerKeys(urls: (number | string)[], more: Record<string, unknown> = {}) {
  return {
    'eureka.client.service-url.defaultZone': urls
      .map((url) => (typeof url === 'number' ? urlAt(url) : url))
      .join(),
    'eureka.client.register-with-eureka': false,
    'muster.cluster.start-wait': '200ms',
    ...more,
  };
}
