package muster.spring;

/**
 * What this app's calls say about one instance. The instance is in doubt after a call has failed or
 * is overdue, and until it answers one. It is then reported and probed each second. New calls avoid
 * it from when it refuses a call or ignores a probe, and until it reacts again.
 */
final class InstanceWatch {
  /** Above the usual pause of a garbage collector, and soon enough to be delisted within 5 s. */
  static final long OVERDUE_MS = 750;

  static final long CHECK_EVERY_MS = 1000;

  /**
   * How long a doubt lasts after the latest call. By then the registry has acted, even if it has
   * lost a node. Spring does not tell when a reactive call is cancelled, so a doubt must lapse.
   */
  static final long DOUBT_MS = 10_000;

  /** After this long an avoided instance gets calls again, in case probes cannot reach it. */
  static final long MAX_AVOIDANCE_MS = 60_000;

  private static final long NEVER = Long.MAX_VALUE;

  /** Why new calls avoid the instance. */
  enum Fault {
    NO_CONNECTION("it takes no connection"),
    NO_REACTION("its process does not react");

    final String description;

    Fault(String description) {
      this.description = description;
    }
  }

  private long doubtedFrom = NEVER;
  private long calledAt;
  private long answeredAt = Long.MIN_VALUE;
  private long checkedAt = Long.MIN_VALUE;
  private long probeBeganAt = NEVER;
  private Fault fault;
  private String finding;

  void sent(long now) {
    calledAt = now;
    doubtedFrom = Math.min(doubtedFrom, now + OVERDUE_MS);
  }

  /** A stopping server still answers the calls that it has, so that does not end a refusal. */
  void answered(long now) {
    answeredAt = now;
    doubtedFrom = NEVER;
    if (fault == Fault.NO_REACTION) {
      clear();
    }
  }

  void failed(long now, boolean tookNoConnection) {
    calledAt = now;
    doubtedFrom = Math.min(doubtedFrom, now);
    if (tookNoConnection) {
      fault = Fault.NO_CONNECTION;
    }
  }

  /** It is null while new calls may go to the instance. */
  Fault fault() {
    return fault;
  }

  /** What the latest probe has proved, in the registry's terms, or null. */
  String finding() {
    return finding;
  }

  /** Whether there is nothing left to follow, so that the watch can be dropped. */
  boolean isOver(long now) {
    return now - calledAt > (fault == null ? DOUBT_MS : MAX_AVOIDANCE_MS);
  }

  /** Whether a report and a probe are due. If so, the next are due in a second. */
  boolean takeCheck(long now) {
    boolean isDue = (fault != null || now >= doubtedFrom) && now >= checkedAt + CHECK_EVERY_MS;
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
   * A refused probe counts only after a refused call, and a silent one only if no call was answered
   * meanwhile. The calls may go through a proxy, and so reach what the probe cannot.
   */
  void probed(TcpProbe.Outcome outcome) {
    boolean hasAnswered = answeredAt >= probeBeganAt;
    probeBeganAt = NEVER;
    if (outcome == TcpProbe.Outcome.REACTED) {
      clear();
    } else if (outcome == TcpProbe.Outcome.REFUSED && fault != null) {
      finding = "port-closed";
    } else if (outcome == TcpProbe.Outcome.SILENT && !hasAnswered) {
      fault = Fault.NO_REACTION;
      finding = "unresponsive";
    }
  }

  private void clear() {
    fault = null;
    finding = null;
  }
}
