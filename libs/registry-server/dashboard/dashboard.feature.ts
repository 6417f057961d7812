import type { Feature } from '../feature.js';
import { DashboardSettings, SiteSettings } from './dashboard-settings.js';
import { DataResource } from './data.resource.js';
import { EventHistory } from './event-history.js';
import { FleetSearch } from './fleet-search.js';
import { OverviewSource } from './overview-source.js';
import { PageResource } from './page.resource.js';

export const DASHBOARD_FEATURE: Feature = {
  keys: [DashboardSettings, SiteSettings],
  providers: [OverviewSource, FleetSearch, EventHistory],
  controllers: [PageResource, DataResource],
};
