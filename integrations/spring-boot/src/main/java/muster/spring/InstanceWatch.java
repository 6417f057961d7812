package muster.spring;

/**
 * What this app's calls say about one instance. The instance is in doubt after a call has failed or
 * is overdue, and until it answers one. It is then reported and probed each second.
 *
 * <p>New calls avoid it only from when a call could not connect and until a probe can. Silence is
 * left to the registry's check, because a server whose threads are all busy is silent too.
 */
final class InstanceWatch {
  /** Above the usual pause of a garbage collector, and soon enough to be delisted within 5 s. */
  private static final long OVERDUE_MS = 750;

  private static final long CHECK_EVERY_MS = 1000;

  /**
   * How long a doubt lasts after the latest call. By then the registry has acted, even if it has
   * lost a node. Spring does not tell when a reactive call is cancelled, so a doubt must lapse.
   */
  private static final long DOUBT_MS = 10_000;

  /** After this long an avoided instance gets calls again, in case probes cannot reach it. */
  private static final long MAX_AVOIDANCE_MS = 60_000;

  private static final long NEVER = Long.MAX_VALUE;

  private long doubtedFrom = NEVER;
  private long calledAt;
  private long answeredAt = Long.MIN_VALUE;
  private long checkedAt = Long.MIN_VALUE;
  private long probeBeganAt = NEVER;
  private boolean isAvoided;
  private String finding;

  void sent(long now) {
    calledAt = now;
    doubtedFrom = Math.min(doubtedFrom, now + OVERDUE_MS);
  }

  /** A stopping server still answers the calls that it has, so this does not end avoidance. */
  void answered(long now) {
    answeredAt = now;
    doubtedFrom = NEVER;
    finding = null;
  }

  void failed(long now, boolean couldNotConnect) {
    calledAt = now;
    doubtedFrom = Math.min(doubtedFrom, now);
    isAvoided |= couldNotConnect;
  }

  boolean isAvoided() {
    return isAvoided;
  }

  /** What the latest probe has found, in the registry's terms, or null. */
  String finding() {
    return finding;
  }

  /** Whether there is nothing left to follow, so that the watch can be dropped. */
  boolean isOver(long now) {
    return now - calledAt > (isAvoided ? MAX_AVOIDANCE_MS : DOUBT_MS);
  }

  /** Whether a report and a probe are due. If so, the next are due in a second. */
  boolean takeCheck(long now) {
    boolean isDue = (isAvoided || now >= doubtedFrom) && now >= checkedAt + CHECK_EVERY_MS;
    checkedAt = isDue ? now : checkedAt;
    return isDue;
  }

  /** Tells whether a probe may begin. A blocked process should have few in its accept queue. */
  boolean beginProbe(long now) {
    boolean isFree = probeBeganAt == NEVER;
    probeBeganAt = isFree ? now : probeBeganAt;
    return isFree;
  }

  /**
   * A refused probe is a finding only after a refused call, and a silent one only if no call was
   * answered meanwhile. The calls may go through a proxy, and so reach what the probe cannot.
   */
  void probed(TcpProbe.Outcome outcome) {
    boolean isSilent =
        outcome == TcpProbe.Outcome.NO_HANDSHAKE || outcome == TcpProbe.Outcome.NO_REACTION;
    if (outcome == TcpProbe.Outcome.REFUSED && isAvoided) {
      finding = "port-closed";
    } else {
      finding = isSilent && answeredAt < probeBeganAt ? "unresponsive" : null;
    }
    if (outcome == TcpProbe.Outcome.REACTED || outcome == TcpProbe.Outcome.NO_REACTION) {
      isAvoided = false;
    }
    probeBeganAt = NEVER;
  }
}
