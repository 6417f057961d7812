// Fails `npm run typecheck` when a settings class and its public option type differ. Nothing imports this file.
import type { Drift, NoDrift, OptionsOf } from './binding/options-drift.js';
import type { EncryptionOptions } from './encryption-options.js';
import type { EncryptionSettings } from './encryption-settings.js';

/** The fields of `EncryptionSettings` as their keys nest them. */
type Nested = Omit<EncryptionSettings, 'rsaAlgorithm' | 'rsaStrong' | 'rsaSalt'> & {
  rsa: {
    algorithm: EncryptionSettings['rsaAlgorithm'];
    strong: EncryptionSettings['rsaStrong'];
    salt: EncryptionSettings['rsaSalt'];
  };
};

export type Checked = NoDrift<Drift<EncryptionOptions, OptionsOf<Nested>>>;
