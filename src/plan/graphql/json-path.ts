import { RowcastError } from '../../errors/rowcast-error.js';

const STEP = /\.?([\p{L}_][\p{L}\p{N}_-]*)|\.?\[(?:(\d+)|"((?:[^"\\]|\\.)*)"|'((?:[^'\\]|\\.)*)')\]/uy;

function unescape(quoted: string): string {
  const asJson = quoted.replace(/\\.|"/g, (piece) => (piece === "\\'" ? "'" : piece === '"' ? '\\"' : piece));
  return JSON.parse(`"${asJson}"`) as string;
}

/** Reads the `path` argument of a JSON column, such as `$.a[0]['b c']`, into keys and indexes. */
export function parseJsonPath(path: string): string[] {
  const problem = new RowcastError(
    'parse-failed',
    `Unable to parse JSON path: ${path}. Accept letters, digits, underscore (_) or hyphen (-) only. ` +
      'Use quotes enclosed in bracket (["..."]) if there is any special character',
  );
  const steps: string[] = [];
  for (let index = path.startsWith('$') ? 1 : 0; index < path.length; index = STEP.lastIndex) {
    STEP.lastIndex = index;
    const match = STEP.exec(path);
    if (!match) throw problem;
    try {
      steps.push(match[1] ?? match[2] ?? unescape(match[3] ?? match[4] ?? ''));
    } catch {
      throw problem;
    }
  }
  return steps;
}
