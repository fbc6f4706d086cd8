import { isTypename, type SelectedField } from '../operation/select.js';
import { jsonText, type Output } from '../plan.js';

/** The object that answers `fields`. `plan` is given every field but `__typename`. */
export function planObject(fields: readonly SelectedField[], plan: (field: SelectedField) => Output): Output {
  const members = fields.map((field) => ({
    key: field.key,
    content: isTypename(field) ? jsonText(field.parentType.name) : plan(field),
  }));
  return { kind: 'object', members };
}
