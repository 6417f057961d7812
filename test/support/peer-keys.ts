export const urlAt = (port: number, host = '127.0.0.1') => `http://${host}:${port}/eureka/`;

/** The keys of a node with these service URLs, which does not list itself and waits only briefly for its peers. */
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
