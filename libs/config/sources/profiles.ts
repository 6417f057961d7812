import { ConfigurationError, type Source } from '../properties/property.js';
import type { Layers } from '../environment/layers.js';
import { relaxed } from '../properties/key-names.js';

const ACTIVE = 'spring.profiles.active';
const ON_PROFILE = 'spring.config.activate.on-profile';
const ON_PLATFORM = 'spring.config.activate.on-cloud-platform';
/**
 * The name of `spring.config.activate.on-profile` before Spring Boot 2.4. Most guides to setting up a Eureka
 * cluster still use it.
 */
const OLD_ON_PROFILE = 'spring.profiles';

/**
 * The cloud platforms that `on-cloud-platform` can name, each with an environment variable by which it is
 * recognised.
 */
const PLATFORMS = [
  ['cloud-foundry', 'VCAP_APPLICATION'],
  ['cloud-foundry', 'VCAP_SERVICES'],
  ['heroku', 'DYNO'],
  ['sap', 'HC_LANDSCAPE'],
  ['nomad', 'NOMAD_ALLOC_ID'],
  ['kubernetes', 'KUBERNETES_SERVICE_HOST'],
  ['azure-app-service', 'WEBSITE_SITE_NAME'],
  ['aws-ecs', 'ECS_CONTAINER_METADATA_URI_V4'],
] as const;

/**
 * Returns the active profiles, where a later profile overrides an earlier one. The members of a profile group
 * follow the group's own name.
 */
export function activeProfiles(layers: Layers): string[] {
  const named = [...includedIn(layers), ...(layers.list(ACTIVE) ?? [])];
  return withGroups(
    named.length > 0 ? named : (layers.list('spring.profiles.default') ?? ['default']),
    layers,
  );
}

/**
 * Returns `profiles` together with those that their documents name in `spring.profiles.include`. Those named in
 * `spring.profiles.active` are added too, unless `plain`, the configuration without any profile's documents, already
 * sets that key. Spring Boot did this before 2.4, and now refuses to start with such documents.
 */
export function withIncludedProfiles(profiles: readonly string[], plain: Layers, layers: Layers): string[] {
  const activated = plain.find(ACTIVE) ? [] : (layers.list(ACTIVE) ?? []);
  const added = [...includedIn(layers), ...activated].filter((profile) => !profiles.includes(profile));
  return [...new Set([...profiles, ...withGroups(added, layers)])];
}

export function profileNotes(profiles: readonly string[], plain: Layers, layers: Layers): string[] {
  const late = layers.find(ACTIVE);
  const named = late && late !== plain.find(ACTIVE) ? late.text.split(',') : [];
  if (named.every((profile) => profiles.includes(profile.trim()))) return [];
  return [
    `${ACTIVE} (from ${late!.origin}) has no effect in a profile's document. Use spring.profiles.include.`,
  ];
}

function includedIn(layers: Layers): string[] {
  return layers.sources.flatMap((source) => layers.listIn(source, 'spring.profiles.include') ?? []);
}

function withGroups(named: readonly string[], layers: Layers): string[] {
  const profiles = new Set<string>();
  const activate = (profile: string): void => {
    if (profiles.has(profile)) return;
    profiles.add(profile);
    layers.list(`spring.profiles.group.${profile}`)?.forEach(activate);
  };
  named.forEach(activate);
  return [...profiles];
}

/**
 * Whether a document applies on this cloud platform and with these profiles. While `profiles` is still undefined,
 * a document that depends on a profile does not apply.
 */
export function isActive(document: Source, layers: Layers, profiles: readonly string[] | undefined): boolean {
  const [platform] = layers.listIn(document, ON_PLATFORM) ?? [];
  if (platform !== undefined && relaxed(platform) !== relaxed(cloudPlatform((key) => layers.text(key))))
    return false;

  const expressions = layers.listIn(document, ON_PROFILE) ?? layers.listIn(document, OLD_ON_PROFILE) ?? [];
  if (expressions.length === 0) return true;
  if (profiles === undefined) return false;
  return expressions.some((expression) => {
    const matches = matchesProfiles(expression, profiles);
    if (matches !== undefined) return matches;
    throw new ConfigurationError(
      `Invalid ${ON_PROFILE} ${JSON.stringify(expression)} (in the document at ${document.properties[0]?.origin}): ` +
        'it must be profile names joined by !, &, | and parentheses.',
    );
  });
}

/** Returns the cloud platform that this process runs on, or `none`. `get` returns the value of a key or variable. */
export function cloudPlatform(get: (key: string) => string | undefined): string {
  const detected = PLATFORMS.find(([, variable]) => get(variable) !== undefined)?.[0] ?? 'none';
  return get('spring.main.cloud-platform') ?? detected;
}

/**
 * Evaluates a profile expression such as `prod & !(eu | us)`, by replacing each name with 1 or 0 and simplifying
 * until one digit is left. Returns `undefined` if the expression is malformed.
 */
export function matchesProfiles(expression: string, profiles: readonly string[]): boolean | undefined {
  let rest = expression.replace(/[^\s!&|()]+/g, (name) => (profiles.includes(name) ? '1' : '0'));
  rest = rest.replace(/\s/g, '');
  let before = '';
  while (before !== rest) {
    before = rest;
    rest = rest
      .replace(/!([01])/g, (_, digit) => (digit === '1' ? '0' : '1'))
      .replace(/(?<=^|\()[01](&[01])+(?=$|\))/g, (all) => (all.includes('0') ? '0' : '1'))
      .replace(/(?<=^|\()[01](\|[01])+(?=$|\))/g, (any) => (any.includes('1') ? '1' : '0'))
      .replace(/\(([01])\)/g, '$1');
  }
  return /^[01]$/.test(rest) ? rest === '1' : undefined;
}
