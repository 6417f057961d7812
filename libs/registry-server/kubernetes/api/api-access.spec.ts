import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, describe, expect, it } from '@jest/globals';
import { pemOf } from '../../../../test/support/certificates.js';
import { KNOWN_KEYS, loadServerConfiguration } from '../../server-configuration.js';
import { KubernetesSettings } from '../kubernetes-settings.js';
import { resolveAccess } from './api-access.js';

const folder = mkdtempSync(join(tmpdir(), 'muster-account-'));
const file = (name: string, content: string) => {
  writeFileSync(join(folder, name), content);
  return join(folder, name);
};
const DAMAGED = '-----BEGIN CERTIFICATE-----\nabc\n-----END CERTIFICATE-----\n';
const tokenFile = file('token', 'secret\n');
const caFile = file('ca.crt', pemOf('root'));
file('namespace', 'shop');

const env = { KUBERNETES_SERVICE_HOST: '2001:db8::1', KUBERNETES_SERVICE_PORT: '6443' };
const IN_POD = { env, serviceAccountDir: folder };
const OUTSIDE = { env: {}, serviceAccountDir: folder };
const remote = { apiUrl: 'https://192.0.2.1/k8s/c-1/', namespaces: ['a', 'a'], tokenFile };

const resolve = (settings: Partial<KubernetesSettings>, where: typeof OUTSIDE = OUTSIDE) =>
  resolveAccess(Object.assign(new KubernetesSettings(), settings), where);
const load = (...args: string[]) =>
  loadServerConfiguration({ args: args.map((arg) => `--muster.kubernetes.${arg}`), env: {} });

afterAll(() => rmSync(folder, { recursive: true }));

describe('the access to Kubernetes', () => {
  it("is the service account's in a pod", () => {
    expect(resolve({}, IN_POD)).toEqual({
      url: 'https://[2001:db8::1]:6443',
      namespaces: ['shop'],
      tokenFile,
      caFile,
      clusterTag: expect.stringMatching(/^[0-9a-f]{8}$/),
    });
  });

  it("trusts the system's authorities outside a pod", () => {
    expect(resolve(remote)).toMatchObject({
      url: 'https://192.0.2.1/k8s/c-1',
      namespaces: ['a'],
      caFile: undefined,
    });
  });

  it('tells apart two clusters with one URL', () => {
    const other = resolve({ caFile: file('other.crt', pemOf('root', 'root')) }, IN_POD);
    expect(other.clusterTag).not.toBe(resolve({}, IN_POD).clusterTag);
  });

  it("does not send a pod's token over plain http", () => {
    expect(resolve({ apiUrl: 'http://127.0.0.1:1' }, IN_POD).tokenFile).toBeUndefined();
  });

  it.each([
    [{ apiUrl: undefined }, 'not run in a pod, so muster.kubernetes.api-url must be set'],
    [{ namespaces: [] }, 'muster.kubernetes.namespaces must be set'],
    [{ tokenFile: undefined }, 'muster.kubernetes.token-file must be set'],
    [{ tokenFile: 'pasted.token' }, 'The token file cannot be read (ENOENT)'],
    [{ tokenFile: folder }, 'is not a file'],
    [{ caFile: tokenFile }, 'holds no certificate'],
    [{ caFile: file('damaged.crt', pemOf('root') + DAMAGED) }, 'a certificate that is damaged'],
    [{ apiUrl: 'http://127.0.0.1:1' }, 'takes no token'],
  ])('refuses unusable settings, case %#', (change, message) => {
    expect(() => resolve({ ...remote, ...change })).toThrow(message);
  });

  it('says so if a pod has no service account', () => {
    expect(() => resolve({}, { env, serviceAccountDir: join(folder, 'none') })).toThrow(
      'automountServiceAccountToken',
    );
  });
});

describe('the keys below muster.kubernetes', () => {
  it.each([
    ['api-url=http://192.0.2.1', 'it must be an https URL'],
    ['api-url=https://me:secret@192.0.2.1', 'it must have no login'],
    ['api-url=https://192.0.2.1/api', 'must not end in /api'],
    ['api-url=https://192.0.2.1/k8s/apis/', 'must not end in /api'],
    ['namespaces=shop,*', 'either * or a list'],
    ['namespaces=../shop', 'the name of a namespace'],
  ])('refuse %s', async (arg, message) => {
    const configuration = await load(arg);
    expect(() => configuration.bind(KubernetesSettings)).toThrow(message);
  });

  it('get a warning while the bridge is off', async () => {
    expect((await load('namespaces=shop')).warnings(KNOWN_KEYS)).toEqual([
      'muster.kubernetes.namespaces has no effect, because muster.kubernetes.enabled is not true.',
    ]);
    expect((await load('namespaces=shop', 'enabled=true')).warnings(KNOWN_KEYS)).toEqual([]);
  });
});
