// What a semicolon can hide in, by its opening, and the words that nest in a function's BEGIN ATOMIC body.
const TOKEN = /--|\/\*|(?<![\w$])(?:[eE]'|\$(?:[^\W\d]\w*)?\$)|['"();]|\b(?:begin\s+atomic|case|end)\b/gi;

function indexAfter(text: string, closing: string, from: number): number {
  const index = text.indexOf(closing, from);
  return index < 0 ? text.length : index + closing.length;
}

function afterComment(text: string, from: number): number {
  const marks = /\/\*|\*\//g;
  marks.lastIndex = from;
  for (let depth = 1, mark = marks.exec(text); mark; mark = marks.exec(text)) {
    depth += mark[0] === '/*' ? 1 : -1;
    if (depth === 0) return marks.lastIndex;
  }
  return text.length;
}

function afterEscapedString(text: string, from: number): number {
  for (let index = from; index < text.length; index++) {
    if (text[index] === '\\' || text.startsWith("''", index)) index++;
    else if (text[index] === "'") return index + 1;
  }
  return text.length;
}

/** Cuts a script at the semicolons that end statements. */
export function splitStatements(text: string): string[] {
  const statements: string[] = [];
  const tokens = new RegExp(TOKEN);
  let start = 0;
  let depth = 0;
  for (let match = tokens.exec(text); match; match = tokens.exec(text)) {
    const token = match[0].toLowerCase();
    const from = tokens.lastIndex;
    if (token === '--') tokens.lastIndex = indexAfter(text, '\n', from);
    else if (token === '/*') tokens.lastIndex = afterComment(text, from);
    else if (token === "e'") tokens.lastIndex = afterEscapedString(text, from);
    else if (/^['"$]/.test(token)) tokens.lastIndex = indexAfter(text, match[0], from);
    else if (token === ')' || token === 'end') depth = Math.max(depth - 1, 0);
    else if (token !== ';') depth++;
    else if (depth === 0) {
      statements.push(text.slice(start, from));
      start = from;
    }
  }
  return [...statements, text.slice(start)].filter((statement) => statement.trim() !== '');
}
