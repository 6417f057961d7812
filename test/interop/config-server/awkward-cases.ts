import type { Request } from './exchange.js';
import type { Files } from './generated-files.js';

/**
 * Files and one request for them. `NAME` stands for the case's own application name, and the files lie in that
 * application's search path, on the branch `awkward`.
 */
export interface AwkwardCase extends Request {
  files?: Files;
}

const ENVIRONMENT = 'NAME/default/awkward';
const FILE = { 'NAME.yml': 'a: 1' };

const each = (kind: string, texts: string[], make: (text: string) => AwkwardCase) =>
  texts.map((text): [string, AwkwardCase] => [`${kind} ${text}`, make(text)]);
const file =
  (extension: string, path = ENVIRONMENT) =>
  (text: string) => ({ files: { [`NAME.${extension}`]: text }, path });
const form = (format: string) => file('yml', `awkward/NAME-default.${format}`);
const bytes = (extension: string, content: Buffer) => ({
  files: { [`NAME.${extension}`]: content },
  path: ENVIRONMENT,
});
const xml = (encoding: string, value: string) =>
  `<?xml version="1.0" encoding="${encoding}"?>\n<!DOCTYPE properties SYSTEM "http://java.sun.com/dtd/properties.dtd">\n` +
  `<properties><comment>c</comment><entry key="a">${value}</entry></properties>`;
const forProd = (files: Files) => ({ files, path: 'NAME/prod/awkward' });
const many = (count: number, line: (index: number) => string) =>
  Array.from({ length: count }, (_, index) => line(index));

// prettier-ignore
const YAML = [
  'a: .inf\nb: -.INF\nc: .nan\nd: 1e999\ne: -0.0\nf: 1e7\ng: 9999999.0\nh: 0.001\ni: 1_0.0_1\nj: +.5e+2\nk: 1e-400',
  'a: 0_\nb: 0x_f\nc: -010\nd: 190:20:30\ne: 1:60\nf: 00\ng: 1__\nh: _1\ni: 0X1F\nj: -0b11\nk: 01.5\nl: .\nm: =\nn: 0:30\no: -1:30',
  'a: !!int "12"\nb: !!bool yes\nc: !!null x\nd: !!binary aGk=\ne: !!map { a: 1 }\nf: !!seq [1]\ng: ! 12\nh: !!str',
  'a: !!set { x }', 'a: !!timestamp 2001-12-14', 'a: !secret x', 'a: !!int x',
  '404: a\non: b\n1.50: c\n~: d\n010: e\n"5": f\nm:\n  404: a\n  no: b', 'list:\n- 404: a',
  '"[a.b]": 1\nm:\n  "[/x/**]": 2\n  "": 3\n  " ": 4\n  a b: 5\n"": 6', '__proto__: 1\nconstructor:\n  prototype: 2',
  'a.b: 1\nc: 2\na:\n  b: 3', 'a: 1\na: 2', 'a: 1\n"a": 2', '? a\n? b\n: c', '? [a]\n: b', 'a: {{ b }}', 'a: {{ .Values.b | quote }}',
  'a: []\nb: {}\nc:\nd: [[], {}, ~, [1, [2]]]\ne:\n- \n- a:', '{}', '[]', '', '# comment', '---\n---\n', '~', 'just text', '5', '- a\n- b: c',
  'a: 1\n---\n{}\n---\n\n---\nb: 2\n...\n', '%YAML 1.1\n---\na: on\nb: 010', '\uFEFFa: 1', '{"a": {"b":1, "c":[true,null]}}',
  'a:\n  b: [1,\n2,\n  3\n]\n  c: "x\ny\n\nz"\n  d: \'x\'\'\ny\'\n  e: { f: "g\nh",\ni: j }', 'a: "x\\\n  y\\x41\\_"', 'a: "\\/"', 'a: one\n  two\n\n  three',
  'a: "x"#comment', 'a: [a:b, "c":d, e: f]', 'a: { b, c: }', 'a: [1, 2,]', 'a: |2\n    x\n  y\nb: >-\n  [x\n  "y\n',
  'a: &x 1\nb: *x\nc: &x [2]\nd: *x\n*x : 1', 'a: &x k\n*x : 1', 'a: *missing', 'a: &x [*x]', 'a: &x { k: 1 }\nb: { k: 2, <<: *x, "<<": 3 }',
  'a: &x { k: 1, l: 1 }\nb: &y { <<: *x, l: 2 }\nc: &z { k: 3, m: 3 }\nd: { <<: *y, <<: *z }', 'a: { k: 1, <<: { k: 2 } }', 'a: { <<: 1 }',
  'a: @project.version@', 'a:\tb', 'a:\n\tb: c', 'a: b: c', 'a: "open', 'a: [open', 'a: 1\n b: 2', 'a: x\u0001', 'a: %x', 'a: ${b:c: d}',
  'a: "{cipher}00ff"\nb: 1', 'a: {cipher}00ff',
  'url:\n#jdbc:old\n  jdbc:new\nz: 1\n', 'hosts:\n  -\n  #old\n    one\n  - two\n', 'a:\n  b:\n\n# old\n    new\n  c:\n  \n#"old"\n\n#\n    x\n    y\n  d: 1',
  'a: |\n  #x\n  # y\n\n#z\nb: "c\n  #"\nd: \'e\n\n#f\'\ng: [h,\n\n#i,\n  j]\nk: |+\n  l\n\n#m\n',
  'a: |\n  x\n  y', 'a: >\r\n  x\r\n  y', 'a: |+\n  x\n\n  y', 'a: |-\n  x', 'a: |\n  x\n  ', 'a: |+\n  x\n  ', 'a: |\n  x\n     ', 'a: |\n  x\n#c', 'a:\n- |1\n   x\n y', 'a: |',
  'a: [+, -, x, -]\nb: {c: -}\nd: -,', 'a: &x k\n*x: 1', 'a: [?x]', 'a: x\u0085b: y', 'a: x\u2028b: y', 'a: 1e23', 'a: 1:0:0:0:0:0:0', 'a: x\u007f', 'a: [http://x?y=1]',
  'a: 1\n\t# c\nb: 2', 'a: &x.y 1', 'a: <<', 'a: 1\n...\nb: 2',
];

// prettier-ignore
const PROPERTIES = [
  'a\nb=\nc  d  e\n=f\n  g : h\ni\\=j=k\nl==m\nn = = o\np\\\n  q=r\ns\\ =t', 'a=1\nb=2\na=3', 'a=x\\\n\nb=y\\\n#c\nd=\\ e\\q', 'a=end\\', 'a=\\u12', 'a=é€',
  '\uFEFFa=1', 'a=1\r\nb=2\rc=3', 'a[]=x, y ,,z\\,w,\nb[]=', 'a=1\n#---\n#---\nb=2\n#---', '#---\na=1', 'a=1\n #---\nb=2', 'a=1\n# c\n#---\nb=2',
  'a=1\n#---\n# c\nb=2', 'a=1\n! c\n#---\nb=2', 'a=1\n#---\n! c\nb=2', 'a=1\n# c\n\n#---\n\n# c\nb=2', 'a=1\n#----\nb=2', 'a=1\n#\nb=2\n#-\nc=3', '# only',
];

// prettier-ignore
const NESTED = [
  'a: 1\na.b: 2\na.b.c: 3\nx.y.z: 1\nx.y: 2', 'a: [1]\na.b: 2', 'a: 1\na[0]: 2', 'a[0]: 1\na[0].b.c: 2', 'a[0]: 1\na[0][0]: 2', 'a[2]: 1\nb[1][1].c: 2',
  'm:\n  "[a.b]": 1\n  "[c]": 2\n  3: x', '404: a', 'a..b: 1', 'a.: 1', 'a[0]b: 1', '- a\n- b', 'just text', 'a: .inf',
  'a: ${b}\nb: ${c}\nc: 1.0', 'a: ${b}\nb: ${unset}', 'a: ${b}\nb: ${a}', 'a: ${ b }\nb: 1', 'a: ${b:c}\n"b:c": 1', 'a: ${x:{y}}z}\nb: ${x:}\nc: ${}\nd: ${x${y}}',
  'a: \\${b} \\\\${b} $${b}\nb: 1', 'a: ${PATH} ${user.home} ${random.int} ${server.port} ${spring.application.name}',
];

// prettier-ignore
const PATHS = [
  'NAME', 'NAME/default/awkward/', 'NAME/a,,b/awkward', 'NAME/-a/awkward', 'NAME/a%20b/awkward', 'NAME/a.b+c@d/awkward', 'NAME/prod,prod/awkward',
  'NAME,/default/awkward', 'x,%20NAME/default/awkward', 'a*/default/awkward', '..(_)NAME/default/awkward', 'cases(_)NAME(_)NAME/default/awkward',
  'NAME/default/..', 'NAME/default/awkward,missing', 'NAME/default/awkward~0', 'NAME/default/refs(_)heads(_)main', 'NAME/default/origin(_)awkward',
  'NAME/default/HEAD', 'awkward/NAME.yml', 'awkward/NAME-.yml', 'awkward/NAME-default.txt', 'awkward/NAME-default.yml?resolvePlaceholders=perhaps',
  'NAME/default/awkward/NAME.yml', 'NAME/default/awkward/cases', 'NAME/default/awkward/.git/config', 'NAME/default/awkward/..(_)repo(_)x',
  'NAME/default/awkward/cases(_)NAME(_)NAME.yml', 'NAME/default/missing/NAME.yml', 'unknown/default/awkward', 'awkward/unknown-default.json', 'encrypt/status',
  'NAME/default/both', 'NAME/default/heads(_)both', 'NAME/default/tags(_)v1.0', 'NAME:8080/default/awkward', 'NAME/default;a=b/awkward',
];

export const AWKWARD_CASES: Record<string, AwkwardCase> = {
  ...Object.fromEntries([
    ...each('yaml', YAML, file('yml')),
    ...each('properties', PROPERTIES, file('properties')),
    ...['json', 'yml', 'properties'].flatMap((format) => each(`${format} form of`, NESTED, form(format))),
    ...each('path', PATHS, (path) => ({ files: FILE, path })),
    ...each(
      'accept',
      ['application/vnd.spring-cloud.config-server.v2+json', 'text/html,*/*;q=0.8', 'application/xml'],
      (accept) => ({ files: FILE, path: ENVIRONMENT, accept }),
    ),
    ...each('a plain file for', ['application/json', 'text/html'], (accept) => ({
      files: FILE,
      path: `${ENVIRONMENT}/NAME.yml`,
      accept,
    })),
    ...each('post', ['encrypt', 'decrypt', 'monitor'], (path) => ({ path, body: 'text' })),
  ]),
  'YAML in UTF-16': bytes('yml', Buffer.from('\uFEFFa: é', 'utf16le')),
  'YAML in Latin-1': bytes('yml', Buffer.from('a: é', 'latin1')),
  'XML in windows-1252': bytes('xml', Buffer.from(xml('windows-1252', 'é\x80'), 'latin1')),
  'XML in UTF-16': bytes('xml', Buffer.from(`\uFEFF${xml('UTF-16', 'é€')}`, 'utf16le')),
  'a control character in the yml form': form('yml')('a: "x\\x01"'),
  'a plain file with eol=crlf': {
    files: { '.gitattributes': '*.txt text eol=crlf', 'a.txt': 'a\nb\n' },
    path: `${ENVIRONMENT}/a.txt`,
  },
  'long maps and lists': file('yml')(
    [
      ...many(450, (index) => `key${index}: &a${index} ${index} # comment`),
      `flow: [${many(450, (index) => `{ a: *a${index} }`).join(',\n  ')},\n]`,
      `list:\n${many(450, (index) => `- a: ${index}\n  # comment\n`).join('')}last: 1`,
    ].join('\n'),
  ),
  'a file of over 1 MiB': file('properties')(`a=1\n${'# comment\n'.repeat(110_000)}`),
  'all four extensions': {
    path: ENVIRONMENT,
    files: {
      'NAME.yml': 'a: yml',
      'NAME.yaml': 'a: yaml',
      'NAME.properties': 'a=properties',
      'NAME.json': '{ "a": "json" }',
      'NAME.xml': xml('UTF-8', ' é &amp; <![CDATA[<x>]]>'),
    },
  },
  'a placeholder that is not closed': form('properties')('a: ${b:x\nc: d}'),
  'a plain file that is not text': {
    files: { 'a.bin': Buffer.from([0xff, 0, 0x41]) },
    path: `${ENVIRONMENT}/a.bin`,
  },
  'a plain file beside a broken one': {
    files: { 'NAME.yml': 'a: [', 'a.txt': 'text' },
    path: `${ENVIRONMENT}/a.txt`,
  },
  'a plain file with escapes': {
    files: {
      'NAME.yml': 'a: \\${b}\nb: 1\nl: [x]',
      'a.txt': '${a} \\${b} \\\\${b} \\${ ${l[0]} ${l} ${HOME} ${ b } ${x\\:y:z}',
    },
    path: `${ENVIRONMENT}/a.txt`,
  },
  'spring.profiles in a document': forProd({
    'NAME.yml': 'a: 1\n---\nspring.profiles: dev\na: 2\n---\nspring.profiles: prod\na: 3',
  }),
  "an include in a profile's file": forProd({
    'NAME-prod.yml': 'spring.profiles.include: eu',
    'NAME-eu.yml': 'a: 1',
  }),
  "spring.profiles.active in a profile's file": forProd({
    'NAME-prod.yml': 'spring.profiles.active: eu',
    'NAME-eu.yml': 'a: 1',
  }),
  'spring.profiles.active in a file': forProd({
    'NAME.yml': 'spring.profiles.active: eu',
    'NAME-eu.yml': 'a: 1',
  }),
  'groups of groups': forProd({
    'NAME.yml': 'spring.profiles.group:\n  prod: [b, a]\n  b: c, prod',
    ...Object.fromEntries(['a', 'b', 'c', 'prod'].map((profile) => [`NAME-${profile}.yml`, `a: ${profile}`])),
  }),
  'a malformed on-profile': forProd({ 'NAME.yml': 'spring.config.activate.on-profile: a & b | c' }),
  'on-cloud-platform': forProd({
    'NAME.yml':
      'a: 1\n---\nspring.config.activate.on-cloud-platform: heroku\n---\nspring.config.activate.on-cloud-platform: none',
  }),
  'placeholders in directives': forProd({
    'NAME.yml':
      'part: db\nspring.config.import: ${part}-${spring.profiles.active}.yml\nspring.profiles.include: ${unset:eu}',
    'db-prod.yml': 'a: 1',
    'NAME-eu.yml': 'a: 2',
  }),
  'imports of imports': forProd({
    'NAME.yml': 'spring.config.import: [a.yml, "b[.yml]"]',
    'NAME-prod.yml': 'spring.config.import: d.yml;e.yml',
    'a.yml': 'spring.config.import: sub/c.yml, NAME.yml',
    'sub/c.yml': 'spring.config.import: ../f.yml',
    ...Object.fromEntries(
      ['b', 'b-prod', 'a-prod.yml', 'sub/c-prod.yml', 'd.yml', 'd-prod.yml', 'e.yml', 'f.yml'].map((path) => [
        path,
        'a: 1',
      ]),
    ),
  }),
  'an import from a folder above': forProd({
    'NAME.yml': 'spring.config.import: ../common/db.yml',
    '../common/db.yml': 'a: 1',
  }),
  'an import with a wildcard': forProd({
    'NAME.yml': 'spring.config.import: sub/*/db.yml',
    'sub/a/db.yml': 'a: 1',
  }),
  'an optional import with a wildcard': forProd({
    'NAME.yml': 'spring.config.import: optional:sub/*/db.yml',
    'sub/a/db.yml': 'a: 1',
  }),
  'an import with a prefix': forProd({
    'NAME.yml':
      'spring.config.import: optional:file:./none.yml, classpath:none.yml, optional:configtree:none/',
  }),
  'an import of an unknown kind': forProd({ 'NAME.yml': 'spring.config.import: notes.txt' }),
};
