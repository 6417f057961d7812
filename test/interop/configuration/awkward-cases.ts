import type { Case } from './loaders.js';

const S = 'eureka.sample';
const indent = (text: string) => text.replace(/^/gm, '    ');
const file = (text: string, more: Case = {}): Case => ({
  ...more,
  files: { 'application.yml': text, ...more.files },
});
const yml = (text: string, more?: Case) => file(`eureka:\n  sample:\n${indent(text)}\n`, more);
const properties = (text: string): Case => ({
  files: { 'application.properties': text.replaceAll('~', `${S}.`) },
});
const says = (word: string) => `${S}.text: ${word}\n`;
const each = (kind: string, texts: string[], make: (text: string) => Case) =>
  Object.fromEntries(texts.map((text) => [`${kind} ${text}`, make(text)]));
const prod = { args: ['--spring.profiles.active=prod'] };

// prettier-ignore
export const AWKWARD_CASES: Record<string, Case> = {
  ...each('text', [
    'yes', 'No', 'ON', 'oFF', 'tRUE', 'y', '~', 'null', 'nULL', '"yes"', "'it''s'", '"a\\tb\\u00e9\\x41"', 'café 区域',
    '1.10', '007', '089', '0x1F', '1_000', '1e3', '+5', '12:30', '.inf', '2024-01-02', '2024-01-02T03:04:05Z',
    '12345678901234567890123', '!!str 010', '!!int "7"', 'a #b', 'a#b', '"a"#b', '" a "', 'a\n  b', '"a\nb"', "'a\nb\n\nc'", '"a', '|\n  a\n  b',
    '>-\n  a\n  b', '[a, b]', '{}', '[]', '@project.version@', '#project.version#', '%a', '=', 'a: b', 'a\tb', '"\\/"',
  ], (text) => yml(`text: ${text}`)),
  ...each('number', ['010', '"010"', '0x10', '"#10"', '0b11', '1_0', '1:30', '30.0', '1e2', '" 7 "', '"1 000"', '-0', '+7', '""', 'ten'],
    (text) => yml(`number: ${text}`)),
  ...each('flag', ['yes', '"On"', '1', '0', 'FALSE', '" true "', 'y', '""'], (text) => yml(`flag: ${text}`)),
  ...each('period', ['5', '5S', '2h', '1d', 'PT1M30S', 'pt0.5s', 'P1DT1H', '+PT5S', '1.5s', '5 s', '5000us'], (text) => yml(`period: ${text}`)),
  ...each('items', ['a, b', 'a,,b', '"a,b,"', '[a, "b,c"]', '[" a ", b]', '[a, "", b]', '[a,\nb]', '[\na,\nb\n]', '[a', '[a, b,]', '[yes, 1]', '\n- a\n- b', '[http://a:1/x, b]', '${LIST:a,b}'],
    (text) => yml(`items: ${text}`)),
  ...each('entries', [
    '{ camelCase: a, kebab-case: b, snake_case: c, UPPER: d }', '{ a.b: c, d: { e: f } }', '{ "[a/b]": c }', '{ a/b: c }',
    '{ "a b": c }', '{ 1: a }', '{ on: a }', '{ a: ~, b: "" }', '{ a: [b, c] }', '{ a: " b " }', '{ a: {} }', '{ a-b: c, aB: d }',
    '{ commit: "${git.commit.id}" }', '{ a:b }', 'text',
  ], (text) => yml(`entries: ${text}`)),
  ...each('placeholder', [
    '${a.b}', '${a.B}', '${ a.b }', '${a.${which}}', '${none:}', '${none:a:b}', '${none:{a}}', '${none:${a.b}}', '${none:${none}}',
    '${none}', '${no.${none}}', '${', '${}', '$${a.b}', '\\${a.b}', '${a\\:b:c}', '${empty:c}', '${list[1]}', '${list}', '${a.long-name}',
    '${a.longName}', '${my-var}', '${my.var}', '${MY_VAR}', '${my_var}', '${A_B}', '${camel-case}', '${eureka.sample.text}',
    '${eureka.sample.text:a}', '#{1 + 1}', '${user.name}', '${user.home}', '${os.name}${file.separator}${path.separator}',
    '${random.int[5,6]}', '${random.long(1)}',
  ], (text) => file(`a: { b: c, long-name: d }\ncamelCase: e\nwhich: b\nempty:\nlist: [x, y]\n${says(`'${text}'`)}`, { env: { MY_VAR: 'v' } })),
  ...each('properties', [
    '~text a', '~text:a', '~text = = a', '  ~text=a', '~text=a\\\n   b', '~text=a\\\\', '~text=\\u00e9\\t\\q', '~text=C:\\dir\\new',
    '~text=é', '~text=a ', '~text=a # b', '~text="a"', '~text', '~text=a\n~text=b', '~text=\\u12', '# a\\\n~text=b', '! a\n~text=b',
    '~text=a\r\n~number=1\r\n', '~text=a\n#---\n~text=b', '~text=a\n!---\n~text=b', '~items[]=a,b', '~items[1]=b\n~items[0]=a',
    '~items[0]=a\n~items[2]=c', '~items=a\n~items[0]=b', '~items.0=a', '~entries[a.b]=c', '~entries.a\\:b=c', '~other-text=a\n~otherText=b',
    '~OTHER_TEXT=a', '~other.text=a', '~text=a\n #---\nspring.config.activate.on-profile=x',
    '~text=a\n# note\n#---\nspring.config.activate.on-profile=x', '~text=a\n#---\n# note\nspring.config.activate.on-profile=x',
  ], properties),
  ...each('variable', [
    'EUREKA_SAMPLE_OTHERTEXT', 'EUREKA_SAMPLE_OTHER_TEXT', 'eureka_sample_text', 'eureka.sample.otherText', 'EUREKA_SAMPLE_ITEMS',
    'EUREKA_SAMPLE_ITEMS_0', 'EUREKA_SAMPLE_ITEMS_0_', 'EUREKA_SAMPLE_ENTRIES_ZONE', 'EUREKA_SAMPLE_ENTRIES_NEW_ONE',
    'EUREKA_SAMPLE_ENTRIES_GITSHA', 'EUREKA_SAMPLE_ENTRIES', 'EUREKA_SAMPLE_USERS_0_NAME', 'EUREKA_SAMPLE', 'EUREKA_SAMPLE_TEXT_FILE',
  ], (name) => yml('items: [a, b]\nentries: { zone: a, gitSha: b }\nusers: [{ name: a, roles: [r] }, { name: b }]', { env: { [name]: 'x' } })),
  ...each('arguments', ['--~text=a=b', '--~text=', '--~text', '--~text a', '--~text=a --~text=b', '--~items=a --~items=b', 'word', '-- --~text=a'],
    (text) => yml('text: file', { args: text.replaceAll('~', `${S}.`).split(' ') })),
  ...each('JSON', ['{"eureka":{"sample":{"text":null,"items":["a"],"number":1}}}', '{"eureka.sample.items":[]}', '{"eureka.sample.text":1.50}', '[]', '{a:1}', ''],
    (json) => yml('text: file\nitems: [x, y]', { env: { SPRING_APPLICATION_JSON: json } })),
  ...each('merge', ['{ <<: *a, name: b, roles: [read] }', '{ roles: [read], <<: *a }', '{ <<: [*b, *a] }', '{ <<: *b, <<: *a }', '{ <<: { <<: *a, name: c } }', '{ <<: *a, roles: [] }', '{ "<<": *a, name: c }', '{ <<: text }'],
    (text) => file(`a: &a { name: a, roles: [x, y, z] }\nb: &b { roles: [w] }\n${S}.users: [${text}]`)),
  ...each('on-profile', ['prod', '"!prod"', '[dev, prod]', '"prod & !dev"', '"a & b | prod"', '"(prod"', '"!!prod"', 'PROD', '""', '${STAGE:prod}'],
    (text) => file(`${says('a')}---\nspring.config.activate.on-profile: ${text}\n${says('b')}`, prod)),
  ...each('import', ['more.yml', 'file:more.yml', 'optional:gone.yml', 'gone.yml', 'more', 'more[.yml]', 'etc/', 'etc/*/', 'more.yml;etc/application.yml', 'more.yml,etc/application.yml', 'optional:configserver:http://127.0.0.1:1', 'optional:aws-secretsmanager:/x', 'vault://x', '${NAME:more}.yml', '""', 'application.yml'],
    (text) => file(`${says('a')}spring.config.import: ${text}`, {
      files: { 'more.yml': says('b'), more: says('c'), 'etc/application.yml': says('d'), 'etc/x/application.yml': says('e') },
    })),

  'a nested map is merged whole': file(`a: &a { entries: { x: a, y: a } }\n${S}: { <<: *a, entries: { x: b } }`),
  'an anchor that is defined twice': file(`a: &a x\nb: &a y\n${says('*a')}`),
  'an anchor of an earlier document': file(`a: &a x\n---\n${says('*a')}`),
  'a key twice': file(says('a') + says('b')),
  'a key both dotted and nested': file(`${says('a')}eureka: { sample: { text: b } }`),
  'empty documents': file(`---\n---\n${says('a')}...\n---\n# nothing\n`),
  'a document that is a list': file(`${says('a')}---\n- b`),
  'a document that is a word': file(`${says('a')}---\nword`),
  'a key that is a list': file(`${says('a')}[b]: c`),
  'a byte order mark': file(`\uFEFF${says('a')}`),
  'a tab before a comment': file(`${S}.text: a\t# b`),
  'an XML file': { files: { 'application.xml': `<!DOCTYPE properties SYSTEM "http://java.sun.com/dtd/properties.dtd"><properties><entry key="${S}.text">a</entry></properties>` } },
  'an empty value over a full one': yml('text: a\nnumber: 1\nitems: [a]', { files: { 'config/application.yml': `${S}: { text: , number: , items: }` } }),
  'one item of a list in a stronger source': yml('items: [a, b]', { args: [`--${S}.items[1]=c`] }),
  'a system property over a variable': { system: { [`${S}.text`]: 'a b' }, env: { EUREKA_SAMPLE_TEXT: 'c' } },
  'JSON over a system property': { system: { [`${S}.text`]: 'a', 'spring.application.json': `{"${S}.text":"b"}` } },
  'a file that sets user.name': file(`user.name: a\n${says('${user.name}')}`),
  'two names': { args: ['--spring.config.name=a,b'], files: { 'a.yml': says('a'), 'b.yml': says('b'), 'application.yml': says('c') } },
  'a document for Kubernetes': file(`spring.config.activate.on-cloud-platform: kubernetes\n${says('a')}`, { env: { KUBERNETES_SERVICE_HOST: 'a', KUBERNETES_SERVICE_PORT: '1' } }),
  'a document for Cloud Foundry': file(`spring.config.activate.on-cloud-platform: cloud-foundry\n${says('a')}`, { env: { VCAP_APPLICATION: '{}' } }),
  'a document for Heroku': file(`spring.config.activate.on-cloud-platform: heroku\n${says('a')}`, { env: { DYNO: 'web.1' } }),
  'Cloud Foundry credentials': file(says('${vcap.services.login.credentials.word:none}'), { env: { VCAP_SERVICES: '{"user-provided":[{"name":"login","credentials":{"word":"a"}}]}' } }),
  'a document for no platform': file(`spring.config.activate.on-cloud-platform: none\n${says('a')}`),
  'the old spring.profiles': file(`${says('a')}---\nspring.profiles: prod\n${says('b')}`, prod),
  'an include in the file of a profile': file(says('a'), { ...prod, files: { 'application-prod.yml': 'spring.profiles.include: locked', 'application-locked.yml': says('b') } }),
  'an activation in the file of a profile': file(says('a'), { ...prod, files: { 'application-prod.yml': 'spring.profiles.active: locked', 'application-locked.yml': says('b') } }),
  'a group in the file of a profile': file(says('a'), { ...prod, files: { 'application-prod.yml': 'spring.profiles.group.prod: locked', 'application-locked.yml': says('b') } }),
  'a profile with a dot': file('spring.profiles: { active: a.b, group: { a.b: c } }', { files: { 'application-c.yml': says('c') } }),
  'a profile from a placeholder': file('spring.profiles.active: ${STAGE}', { env: { STAGE: 'prod' }, files: { 'application-prod.yml': says('a') } }),
  'a profile that nothing sets': file(`spring.profiles.active: \${STAGE}\n${says('a')}`),
  'an encrypted value': yml("text: '{cipher}0a1b'"),
  'a value for Jasypt': yml('text: ENC(0a1b)'),

  'bootstrap under application': file(says('a'), { files: { 'bootstrap.yml': `${says('b')}${S}.number: 1` } }),
  'bootstrap of a profile under application': file(says('a'), { ...prod, files: { 'bootstrap-prod.yml': `${says('b')}${S}.number: 1` } }),
  'bootstrap chooses the profile': { files: { 'bootstrap.yml': 'spring.profiles.active: prod', 'application-prod.yml': says('a'), 'bootstrap-prod.yml': `${S}.number: 1` } },
  'bootstrap includes a profile': file('spring.profiles.active: prod', { files: { 'bootstrap.yml': 'spring.profiles.include: eu', 'application-eu.yml': `${says('a')}${S}.number: 1`, 'application-prod.yml': says('b') } }),
  'bootstrap and application choose profiles': file('spring.profiles.active: prod', { files: { 'bootstrap.yml': 'spring.profiles.active: eu', 'application-eu.yml': `${says('a')}${S}.number: 1`, 'application-prod.yml': `${says('b')}${S}.flag: on` } }),
  'bootstrap of a profile that application chooses': file('spring.profiles.active: prod', { files: { 'bootstrap.yml': says('a'), 'bootstrap-prod.yml': says('b') } }),
  'bootstrap with documents': { ...prod, files: { 'bootstrap.yml': `${says('a')}---\nspring.config.activate.on-profile: prod\n${says('b')}---\nspring.config.activate.on-profile: dev\n${says('c')}` } },
  'bootstrap with the old spring.profiles': { ...prod, files: { 'bootstrap.yml': `${says('a')}---\nspring.profiles: prod\n${says('b')}` } },
  'bootstrap with an import': { files: { 'bootstrap.yml': `${says('a')}spring.config.import: more.yml`, 'more.yml': says('b') } },
  'bootstrap in every place': { files: { 'bootstrap.properties': `${S}.text=a\n${S}.number=1`, 'bootstrap.yml': `${S}.number: 2\n${S}.flag: on`, 'config/bootstrap.yaml': says('c'), 'config/x/bootstrap.yml': `${S}.flag: off` } },
  'bootstrap by another name': { env: { SPRING_CLOUD_BOOTSTRAP_NAME: 'boot' }, files: { 'boot.yml': says('a'), 'bootstrap.yml': `${S}.number: 1` } },
  'bootstrap in another place': { args: ['--spring.cloud.bootstrap.location=etc/boot.yml'], files: { 'etc/boot.yml': says('a'), 'bootstrap.yml': `${S}.number: 1` } },
  'bootstrap in a further place': { args: ['--spring.cloud.bootstrap.additional-location=etc/'], files: { 'etc/bootstrap.yml': says('a'), 'bootstrap.yml': `${says('b')}${S}.number: 1` } },
  'bootstrap beside spring.config.location': { args: ['--spring.config.location=etc/'], files: { 'etc/bootstrap.yml': says('a'), 'bootstrap.yml': `${S}.number: 1` } },
  'bootstrap names the application files': { files: { 'bootstrap.yml': 'spring.config.name: registry', 'registry.yml': says('a'), 'application.yml': says('b') } },
  'bootstrap names a further location': { files: { 'bootstrap.yml': 'spring.config.additional-location: etc/', 'etc/application.yml': says('a') } },
  'bootstrap switched off': { args: ['--spring.cloud.bootstrap.enabled=false'], files: { 'bootstrap.yml': says('a') } },
};
