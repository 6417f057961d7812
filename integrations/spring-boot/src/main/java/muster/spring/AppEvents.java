package muster.spring;

import org.springframework.cloud.client.discovery.event.InstanceRegisteredEvent;
import org.springframework.context.ApplicationContext;
import org.springframework.context.ApplicationEvent;
import org.springframework.context.event.ContextClosedEvent;
import org.springframework.context.event.ContextRefreshedEvent;
import org.springframework.context.event.SmartApplicationListener;

/** Passes the stages of the app's life on to the links and the announcer. */
final class AppEvents implements SmartApplicationListener {
  private final ApplicationContext context;
  private final RegistryLinks links;
  private final ChangeAnnouncer announcer;

  AppEvents(ApplicationContext context, RegistryLinks links, ChangeAnnouncer announcer) {
    this.context = context;
    this.links = links;
    this.announcer = announcer;
  }

  @Override
  public boolean supportsEventType(Class<? extends ApplicationEvent> type) {
    return type == ContextRefreshedEvent.class
        || type == InstanceRegisteredEvent.class
        || type == ContextClosedEvent.class;
  }

  /** From Spring 6.1, this keeps the listener on the publisher's thread even if others are not. */
  public boolean supportsAsyncExecution() {
    return false;
  }

  /** Child contexts, such as a balancer's, pass their events on to this one. Those are ignored. */
  @Override
  public void onApplicationEvent(ApplicationEvent event) {
    if (event instanceof InstanceRegisteredEvent) {
      links.recordReady();
    } else if (event.getSource() == context && event instanceof ContextRefreshedEvent) {
      links.appStarted();
      announcer.start(context::publishEvent, BalancerCache.clearerFor(context));
    } else if (event.getSource() == context) {
      announcer.stopEvents();
    }
  }
}
