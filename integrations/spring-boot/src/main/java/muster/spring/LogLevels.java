package muster.spring;

import java.util.HashMap;
import java.util.Map;
import org.springframework.boot.logging.LoggerConfiguration;
import org.springframework.boot.logging.LoggingSystem;
import org.springframework.context.ApplicationContext;

/** The loggers' levels at one moment. Spring keeps a level when its key goes away. */
final class LogLevels {
  private final LoggingSystem system;
  private final Map<String, LoggerConfiguration> before;

  LogLevels(ApplicationContext context) {
    system = LoggingSystem.get(context.getClassLoader());
    before = read();
  }

  void restore() {
    read()
        .forEach(
            (name, now) -> {
              LoggerConfiguration old = before.get(name);
              if (old == null ? now.getConfiguredLevel() != null : !old.equals(now)) {
                system.setLogLevel(name, old == null ? null : old.getConfiguredLevel());
              }
            });
  }

  private Map<String, LoggerConfiguration> read() {
    Map<String, LoggerConfiguration> loggers = new HashMap<>();
    try {
      system.getLoggerConfigurations().forEach(it -> loggers.put(it.getName(), it));
      return loggers;
    } catch (UnsupportedOperationException cannotList) {
      return Map.of();
    }
  }
}
