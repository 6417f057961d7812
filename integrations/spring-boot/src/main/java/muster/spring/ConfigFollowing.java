package muster.spring;

import org.apache.commons.logging.Log;
import org.apache.commons.logging.LogFactory;
import org.springframework.boot.context.event.ApplicationReadyEvent;
import org.springframework.cloud.context.refresh.ContextRefresher;
import org.springframework.context.ApplicationEvent;
import org.springframework.context.ConfigurableApplicationContext;
import org.springframework.context.event.ContextClosedEvent;
import org.springframework.context.event.SmartApplicationListener;
import org.springframework.core.PriorityOrdered;
import org.springframework.util.Assert;
import org.springframework.util.ClassUtils;

/** Follows the app's Config Servers from when the app is ready until it begins to close. */
final class ConfigFollowing implements SmartApplicationListener, PriorityOrdered {
  static final String KEY = "muster.config.refresh";

  private static final Log LOG = LogFactory.getLog(ConfigFollowing.class);
  private static final String CONFIG_CLIENT =
      "org.springframework.cloud.config.client.ConfigClientProperties";

  private final ConfigurableApplicationContext context;
  private DaemonScheduler scheduler;
  private ConfigFollowers followers;
  private boolean isClosed;

  ConfigFollowing(ConfigurableApplicationContext context) {
    this.context = context;
    String value = context.getEnvironment().getProperty(KEY, "").trim();
    Assert.isTrue(
        value.matches("(?i)true|on|yes|1|false|off|no|0|"), KEY + " must be true or false");
  }

  @Override
  public boolean supportsEventType(Class<? extends ApplicationEvent> type) {
    return type == ApplicationReadyEvent.class || type == ContextClosedEvent.class;
  }

  /** From Spring 6.1, this keeps the listener on the publisher's thread even if others are not. */
  public boolean supportsAsyncExecution() {
    return false;
  }

  /** It runs even before the drain, so that no refresh begins in an app that is leaving. */
  @Override
  public int getOrder() {
    return HIGHEST_PRECEDENCE;
  }

  /** Child contexts pass their events on to this one. Those are ignored. */
  @Override
  public synchronized void onApplicationEvent(ApplicationEvent event) {
    if (event instanceof ApplicationReadyEvent) {
      if (((ApplicationReadyEvent) event).getApplicationContext() == context && !isClosed) {
        start();
      }
    } else if (event.getSource() == context) {
      stop();
    }
  }

  static boolean isOn(ConfigurableApplicationContext context) {
    return context.getEnvironment().getProperty(KEY, Boolean.class, false);
  }

  private void start() {
    if (!isOn(context) || scheduler != null) {
      return;
    }
    if (!ClassUtils.isPresent(CONFIG_CLIENT, context.getClassLoader())) {
      warnOfNoEffect("the app has no config client. Add spring-cloud-starter-config");
      return;
    }
    ContextRefresher spring = context.getBeanProvider(ContextRefresher.class).getIfUnique();
    if (spring == null) {
      warnOfNoEffect("the app cannot be refreshed. Remove spring.cloud.refresh.enabled=false");
      return;
    }
    try {
      ConfigQueries queries = new ConfigQueries(context, spring);
      if (queries.all().isEmpty()) {
        warnOfNoEffect("the app reads no Config Server. Set spring.config.import=configserver:URL");
        return;
      }
      scheduler = new DaemonScheduler(context.getClassLoader());
      followers = new ConfigFollowers(context, spring, queries, scheduler);
      followers.update();
    } catch (UnsupportedOperationException | LinkageError unknown) {
      warnOfNoEffect("the starter does not know this version of the config client: " + unknown);
    }
  }

  private void stop() {
    isClosed = true;
    if (scheduler != null) {
      followers.refresher.close();
      scheduler.destroy();
    }
  }

  private static void warnOfNoEffect(String reason) {
    LOG.warn(KEY + " has no effect, because " + reason + ".");
  }
}
