import { jsonObject, listOf, optional } from './common.js';

/** The document's keys for actions and their types. */
export const actionKeys = {
  actions: listOf(jsonObject),
  custom_types: optional(jsonObject),
};
