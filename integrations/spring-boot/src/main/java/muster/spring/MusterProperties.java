package muster.spring;

import java.time.Duration;
import org.springframework.boot.context.properties.ConfigurationProperties;
import org.springframework.util.Assert;
import org.springframework.util.StringUtils;

/** The starter's settings. They have the names and the meanings of the Nest client's. */
@ConfigurationProperties("muster.client")
class MusterProperties {
  private volatile boolean push = true;
  private volatile Duration drainPeriod = Duration.ofSeconds(5);
  private volatile Duration minDrainPeriod;
  private volatile Duration slowStart = Duration.ZERO;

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

  public Duration getSlowStart() {
    return slowStart;
  }

  public void setSlowStart(Duration period) {
    slowStart = period == null ? slowStart : checked("slow-start", period);
  }

  /** The key is bound only to be refused, since ignoring it would put a laptop into service. */
  public void setLane(String lane) {
    Assert.isTrue(
        !StringUtils.hasText(lane),
        "muster.client.lane works only in Nest apps. This app would register as an ordinary"
            + " instance and get everybody's calls. Remove the key, and set"
            + " eureka.client.register-with-eureka=false to keep calls away from the app.");
  }

  private static Duration checked(String key, Duration period) {
    Assert.isTrue(!period.isNegative(), "muster.client." + key + " must not be negative");
    return period;
  }
}
