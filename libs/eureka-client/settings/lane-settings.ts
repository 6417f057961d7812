import { type Configuration, Key, Settings } from '#config';
import { LANE_RULE, laneName } from '#protocol';

@Settings('muster.client')
export class LaneSettings {
  @Key.text(
    'Puts this instance in a lane. It then gets only the calls of that lane, and its own calls are in it.',
    { check: (lane) => (lane === '' || laneName(lane) ? undefined : `it must be ${LANE_RULE}`) },
  )
  lane: string | undefined = undefined;

  @Key.boolean(
    "Whether calls made while serving a request take that request's lane, which its sender chooses with `muster.lane` in the header `baggage`.",
  )
  followLanes: boolean = false;
}

/** Returns the lane that this instance is in, in lower case, or `undefined` if it is an ordinary instance. */
export function ownLane(configuration: Configuration): string | undefined {
  return laneName(configuration.bind(LaneSettings).lane);
}
