import { Key, Settings } from '#config';

@Settings('eureka.dashboard')
export class DashboardSettings {
  @Key.boolean('Whether the dashboard is served.')
  enabled: boolean = true;

  @Key.text('Where the dashboard is served, below the context path.', {
    normalise: (path: string) => path.replace(/^\/*/, '/'),
    lenient: true,
    check: (path: string) =>
      /^(\/(?!eureka(\/|$))[\w.~/-]*)?$/.test(path)
        ? undefined
        : 'it must be a path such as /dashboard, outside /eureka',
  })
  path: string = '/';
}

@Settings('eureka')
export class SiteSettings {
  @Key.text('The name of the environment, for the dashboard.')
  environment: string = 'test';

  @Key.text('The name of the data centre, for the dashboard.')
  datacenter: string = 'default';
}
