import { Page } from '../components/page.js';

export default function Section() {
  return <Page title="integrations" />;
}
