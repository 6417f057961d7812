package muster.spring;

import org.apache.commons.logging.Log;
import org.apache.commons.logging.LogFactory;
import org.springframework.context.ApplicationContext;
import org.springframework.context.ApplicationEvent;
import org.springframework.context.event.ContextClosedEvent;
import org.springframework.context.event.SmartApplicationListener;
import org.springframework.core.env.Environment;
import org.springframework.util.StringUtils;

/** Holds a closing app back, so that it serves until callers and proxies have stopped using it. */
final class Drain implements SmartApplicationListener {
  private static final Log LOG = LogFactory.getLog(Drain.class);
  private static final long POD_MIN_DRAIN_MS = 5000;

  /** Leaves the registry. */
  interface Departure {
    /** Gives the milliseconds that callers still need, which are {@code periodMs} at most. */
    long leave(long periodMs);
  }

  private final ApplicationContext context;
  private final Scheduler scheduler;
  private final MusterProperties properties;
  private final Departure departure;

  /** The departure is null in an app whose Eureka client is switched off. */
  Drain(
      ApplicationContext context,
      Scheduler scheduler,
      MusterProperties properties,
      Departure departure) {
    this.context = context;
    this.scheduler = scheduler;
    this.properties = properties;
    this.departure = departure;
  }

  @Override
  public boolean supportsEventType(Class<? extends ApplicationEvent> type) {
    return type == ContextClosedEvent.class;
  }

  /** From Spring 6.1, this keeps the listener on the publisher's thread even if others are not. */
  public boolean supportsAsyncExecution() {
    return false;
  }

  /** It runs before the listeners that stop the Eureka client, the web server and executors. */
  @Override
  public int getOrder() {
    return HIGHEST_PRECEDENCE;
  }

  @Override
  public void onApplicationEvent(ApplicationEvent event) {
    if (event.getSource() != context) {
      return;
    }
    long minDrainMs = minDrainMs();
    long proxiesKnowAt = scheduler.nowMs() + minDrainMs;
    if (minDrainMs > 0) {
      LOG.info(
          "Stopping: serving for at least " + minDrainMs + " ms more, until proxies have noticed.");
    }
    long callersNeedMs =
        departure == null ? 0 : departure.leave(properties.getDrainPeriod().toMillis());
    try {
      scheduler.sleep(Math.max(0, Math.max(callersNeedMs, proxiesKnowAt - scheduler.nowMs())));
    } catch (InterruptedException interrupted) {
      Thread.currentThread().interrupt();
    }
  }

  private long minDrainMs() {
    if (properties.getMinDrainPeriod() != null) {
      return properties.getMinDrainPeriod().toMillis();
    }
    Environment environment = context.getEnvironment();
    boolean isInPod = StringUtils.hasText(environment.getProperty("KUBERNETES_SERVICE_HOST"));
    boolean listens = environment.containsProperty("local.server.port");
    return departure != null && isInPod && listens ? POD_MIN_DRAIN_MS : 0;
  }
}
