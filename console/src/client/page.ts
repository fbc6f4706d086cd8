interface PageSettings {
  /** Lets libraries add style sheets under the content security policy. */
  readonly nonce?: string;
  /** The project to which `rowcast console` writes each change. */
  readonly project?: string;
  readonly needsSecret?: boolean;
}

const settings = document.querySelector<HTMLMetaElement>('meta[name="rowcast-console"]')?.content ?? '{}';

export const { nonce = '', project, needsSecret } = JSON.parse(settings) as PageSettings;

export const consoleUrl = new URL(document.baseURI);

// A relative <base> would move with each navigation.
document.querySelector('base')?.setAttribute('href', consoleUrl.href);

/** The address of one of the server's routes, such as `v1/graphql`. */
export const serverUrl = (route: string): URL => new URL(`../${route}`, consoleUrl);
