import type { ConfigQuery } from '#protocol';

export function searchPathProblem(path: string): string | undefined {
  return path.split(/[/\\]/).includes('..') ? 'a search path has .. in it' : undefined;
}

export function commaList(text: string): string[] {
  return text.split(',').filter((item) => item.trim() !== '');
}

/** Returns `pattern` with its placeholders filled in, once for each profile and application, in Spring's order. */
export function filledIn(pattern: string, { name, profiles }: ConfigQuery, label: string): string[] {
  if (!pattern.includes('{')) return [pattern];
  const paths = commaList(profiles).flatMap((profile) =>
    commaList(name).map((application) => {
      const values: Record<string, string> = { application, profile, label };
      return pattern.replace(/\{(application|profile|label)\}/g, (_, key: string) => values[key]!);
    }),
  );
  return [...new Set(paths)];
}

/** Returns a pattern that matches what `pattern` stands for with this label and any application or profile. */
export function forAnyQuery(pattern: string, label: string): string {
  return filledIn(pattern, { name: '*', profiles: '*' }, label)[0]!;
}

/**
 * Whether `text` matches a pattern in which `*` stands for any text and `?` for one character. Unlike a regular
 * expression, it cannot be made to take long by the text of a request.
 */
export function matchesWildcards(pattern: string, text: string): boolean {
  let [inPattern, inText, star, resumeAt] = [0, 0, -1, 0];
  while (inText < text.length) {
    if (pattern[inPattern] === '*') [star, resumeAt] = [inPattern++, inText];
    else if (pattern[inPattern] === '?' || pattern[inPattern] === text[inText])
      [inPattern, inText] = [inPattern + 1, inText + 1];
    else if (star >= 0) [inPattern, inText] = [star + 1, ++resumeAt];
    else return false;
  }
  return /^\**$/.test(pattern.slice(inPattern));
}
