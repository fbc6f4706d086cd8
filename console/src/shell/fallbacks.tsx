import { Button } from '@mantine/core';
import { CircleAlert, Compass } from 'lucide-react';
import { Link, useRouteError } from 'react-router';
import { Empty } from '../components/empty.js';

export function NotFound({ what = 'page', back = '/' }: { what?: string; back?: string }) {
  const action = (
    <Button component={Link} to={back} variant="default">
      Go back
    </Button>
  );
  return (
    <Empty icon={Compass} title={`There is no such ${what}`} action={action}>
      It may have been renamed or removed.
    </Empty>
  );
}

/** Most often the server has been upgraded, and no longer has the scripts that this tab asks for. */
export function Crash() {
  const error = useRouteError();
  const action = <Button onClick={() => location.reload()}>Reload</Button>;
  return (
    <Empty icon={CircleAlert} title="This page could not be shown" action={action}>
      {error instanceof Error ? error.message : 'Reload to try again.'}
    </Empty>
  );
}
