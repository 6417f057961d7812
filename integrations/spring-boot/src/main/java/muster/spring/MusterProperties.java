package muster.spring;

import java.time.Duration;
import org.springframework.boot.context.properties.ConfigurationProperties;
import org.springframework.util.Assert;

/** The starter's settings. They have the names and the meanings of the Nest client's. */
@ConfigurationProperties("muster.client")
class MusterProperties {
  private volatile boolean push = true;
  private volatile Duration drainPeriod = Duration.ofSeconds(5);
  private volatile Duration minDrainPeriod;

  public Boolean getPush() {
    return push;
  }

  /** An empty value, which is bound as null, leaves each of the settings as it is. */
  public void setPush(Boolean push) {
    this.push = push == null ? this.push : push;
  }

  public Duration getDrainPeriod() {
    return drainPeriod;
  }

  public void setDrainPeriod(Duration period) {
    drainPeriod = period == null ? drainPeriod : checked("drain-period", period);
  }

  /** It is null when unset, and then depends on whether the app runs in a pod. */
  public Duration getMinDrainPeriod() {
    return minDrainPeriod;
  }

  public void setMinDrainPeriod(Duration period) {
    minDrainPeriod = period == null ? minDrainPeriod : checked("min-drain-period", period);
  }

  private static Duration checked(String key, Duration period) {
    Assert.isTrue(!period.isNegative(), "muster.client." + key + " must not be negative");
    return period;
  }
}
