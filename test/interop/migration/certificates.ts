import { execute } from '../support/builds.mjs';

/**
 * Creates a self-signed certificate for the given IP addresses. It writes cert.pem and key.pem, and for Java the key
 * store node.p12 and the trust store trust.p12.
 */
export async function writeCertificates(folder: string, addresses: string[], password: string) {
  const names = addresses.map((address) => `IP:${address}`).join(',');
  const commands = [
    `openssl req -x509 -newkey rsa:2048 -nodes -days 2 -subj /CN=registry -addext subjectAltName=${names} -keyout key.pem -out cert.pem`,
    `openssl pkcs12 -export -in cert.pem -inkey key.pem -out node.p12 -passout pass:${password}`,
    `keytool -importcert -noprompt -file cert.pem -keystore trust.p12 -storetype PKCS12 -storepass ${password}`,
  ];
  for (const [command, ...args] of commands.map((line) => line.split(' ')))
    await execute(command, args, folder);
}
