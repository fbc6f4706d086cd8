import type { UseFormReturnType } from '@mantine/form';
import type { ReactNode } from 'react';
import { changeSchema } from '../../client/metadata.js';
import { CodeEditor } from '../../components/code-editor.js';
import { confirm } from '../../components/confirm.js';
import { Form } from '../../components/form.js';
import type { Ddl } from './ddl.js';

interface DdlFormProps<Values> {
  form: Pick<UseFormReturnType<Values>, 'onSubmit' | 'isValid'>;
  source: string;
  ddl: Ddl;
  verb: string;
  onDone: () => void;
  children: ReactNode;
}

/** A form that changes the schema, and shows the SQL with which it will. */
export function DdlForm<Values>({ form, source, ddl, verb, onDone, children }: DdlFormProps<Values>) {
  async function apply(): Promise<void> {
    if (ddl.up !== '') await changeSchema({ source, ...ddl });
    onDone();
  }
  return (
    <Form form={form} verb={verb} action={apply} done="Saved">
      {children}
      {ddl.up !== '' && form.isValid() && <CodeEditor label="The SQL that will run" language="sql" value={ddl.up} />}
    </Form>
  );
}

export function askToDrop(source: string, what: string, loss: string, ddl: Ddl, onDone?: () => void): void {
  confirm({
    title: `Drop ${what}?`,
    body: loss,
    option: 'Also remove the relationships, permissions and triggers that depend on it',
    verb: 'Drop',
    action: (cascade) => changeSchema({ source, ...ddl, cascade }).then(onDone),
    done: `Dropped ${what}`,
  });
}
