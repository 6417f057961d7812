import { afterAll, beforeAll, describe, jest } from '@jest/globals';
import { registrationContract } from '../support/registration-contract.js';
import { cleanUp } from './support/folders.js';
import { START_MS, startJavaEureka } from './support/java.js';

jest.setTimeout(START_MS);

describe('a registration on Java Eureka', () => {
  let url: string;
  beforeAll(async () => {
    ({ url } = await startJavaEureka());
  });
  afterAll(cleanUp);

  registrationContract(() => url);
});
