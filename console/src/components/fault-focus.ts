import { useEffect, useRef } from 'react';

/** Moves to the first field at fault, or else to the form's own error. */
export function focusFault(form: HTMLElement | null | undefined): void {
  const field = form?.querySelector<HTMLElement>('[aria-invalid=true], [data-invalid] .cm-content');
  (field ?? [...(form?.querySelectorAll<HTMLElement>('[data-error-note]') ?? [])].at(-1))?.focus();
}

/** A ref for a form. Its button has lost the focus by the time an error comes, since it is disabled while it waits. */
export function useFaultFocus(error: Error | null) {
  const form = useRef<HTMLFormElement>(null);
  useEffect(() => {
    if (error) focusFault(form.current);
  }, [error]);
  return form;
}
