import { useEditorContext } from '@graphiql/react';
import { useCallback, useEffect, useSyncExternalStore } from 'react';

export const useEditors = () => useEditorContext({ nonNull: true });

/** An editor's text at each keystroke. GraphiQL's own state trails behind. */
export function useEditorText(name: 'queryEditor' | 'headerEditor'): string {
  const editor = useEditors()[name];
  const subscribe = useCallback(
    (notify: () => void) => {
      editor?.on('change', notify);
      return () => editor?.off('change', notify);
    },
    [editor],
  );
  return useSyncExternalStore(subscribe, () => editor?.getValue() ?? '');
}

/** GraphiQL leaves its editors unnamed, and puts buttons inside tabs, where screen readers do not find them. */
export function useAccessibleMarkup(): void {
  const { queryEditor, variableEditor, headerEditor, responseEditor, tabs, activeTabIndex } = useEditors();
  useEffect(() => {
    const editors = { Query: queryEditor, Variables: variableEditor, Headers: headerEditor, Response: responseEditor };
    for (const [label, editor] of Object.entries(editors)) {
      editor?.setOption('screenReaderLabel', label);
      editor?.getScrollerElement().setAttribute('tabindex', '0');
      // With Tab taken for indenting, the keyboard could not leave.
      editor?.addKeyMap({ Tab: false, 'Shift-Tab': false });
    }
  }, [queryEditor, variableEditor, headerEditor, responseEditor]);

  useEffect(() => {
    document.querySelector('.graphiql-tabs')?.removeAttribute('role');
    document.querySelectorAll('.graphiql-tab').forEach((tab, index) => {
      tab.removeAttribute('role');
      tab.removeAttribute('aria-selected');
      tab.setAttribute('aria-current', String(index === activeTabIndex));
    });
  }, [tabs, activeTabIndex]);
}
