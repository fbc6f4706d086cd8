import { Route, Routes } from 'react-router';
import { NotFound } from '../shell/fallbacks.js';
import { actions } from './actions.js';
import { collections } from './collections.js';
import { KindEditor, KindList, type Entry, type Kind } from './kind.js';
import { remoteSchemas } from './remote-schemas.js';
import { restEndpoints } from './rest-endpoints.js';

const tabs = [actions, remoteSchemas, restEndpoints, collections].map(({ title, path }) => ({
  label: title,
  to: `/integrations/${path}`,
}));

const routesOf = <Item extends Entry>(kind: Kind<Item>) => (
  <Route key={kind.path} path={kind.path}>
    <Route index element={<KindList kind={kind} tabs={tabs} />} />
    <Route path="new" element={<KindEditor kind={kind} />} />
    <Route path="edit/:name" element={<KindEditor kind={kind} />} />
  </Route>
);

export default function IntegrationsPage() {
  return (
    <Routes>
      <Route index element={<KindList kind={actions} tabs={tabs} />} />
      {routesOf(actions)}
      {routesOf(remoteSchemas)}
      {routesOf(restEndpoints)}
      {routesOf(collections)}
      <Route path="*" element={<NotFound back="/integrations" />} />
    </Routes>
  );
}
