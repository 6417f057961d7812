package muster.spring;

import com.netflix.discovery.EurekaClient;
import org.springframework.beans.factory.ObjectProvider;
import org.springframework.boot.autoconfigure.condition.ConditionalOnClass;
import org.springframework.boot.autoconfigure.condition.ConditionalOnProperty;
import org.springframework.boot.context.properties.EnableConfigurationProperties;
import org.springframework.cloud.client.loadbalancer.reactive.LoadBalancerClientRequestTransformer;
import org.springframework.cloud.loadbalancer.annotation.LoadBalancerClients;
import org.springframework.cloud.loadbalancer.support.LoadBalancerClientFactory;
import org.springframework.context.ApplicationContext;
import org.springframework.context.ConfigurableApplicationContext;
import org.springframework.context.annotation.Bean;
import org.springframework.context.annotation.Configuration;
import org.springframework.context.annotation.Lazy;
import org.springframework.web.reactive.function.client.WebClient;

/** Gives a Spring Cloud app a Muster registry's stream, failure reports and a drain. */
@Configuration(proxyBeanMethods = false)
@ConditionalOnClass(EurekaClient.class)
@EnableConfigurationProperties(MusterProperties.class)
public class MusterAutoConfiguration {
  @Bean
  DaemonScheduler musterScheduler(ApplicationContext context) {
    return new DaemonScheduler(context.getClassLoader());
  }

  /** It is never lazy, so that a refused setting stops the start with its own message. */
  @Bean
  @Lazy(false)
  Drain musterDrain(
      ApplicationContext context,
      Scheduler scheduler,
      MusterProperties properties,
      ObjectProvider<Withdrawal> withdrawal) {
    return new Drain(context, scheduler, properties, withdrawal.getIfAvailable());
  }

  @Configuration(proxyBeanMethods = false)
  @ConditionalOnProperty(
      name = {"eureka.client.enabled", "spring.cloud.discovery.enabled"},
      matchIfMissing = true)
  static class Registry {
    @Bean
    static EurekaClientHook musterEurekaClientHook(ObjectProvider<RegistryLinks> links) {
      return new EurekaClientHook(links);
    }

    @Bean
    static HeldHealth musterHeldHealth(ObjectProvider<EurekaClient> client) {
      return new HeldHealth(client);
    }

    @Bean
    ChangeAnnouncer musterChangeAnnouncer(Scheduler scheduler) {
      return new ChangeAnnouncer(scheduler);
    }

    @Bean
    Presence musterPresence(Scheduler scheduler) {
      return new Presence(scheduler::nowMs);
    }

    @Bean
    RegistryLinks musterRegistryLinks(
        Scheduler scheduler,
        MusterProperties properties,
        ChangeAnnouncer announcer,
        Presence presence) {
      return new RegistryLinks(scheduler, properties, announcer, presence);
    }

    @Bean
    Withdrawal musterWithdrawal(Scheduler scheduler, RegistryLinks links, Presence presence) {
      return new Withdrawal(scheduler, links, presence);
    }

    @Bean
    AppEvents musterAppEvents(
        ApplicationContext context, RegistryLinks links, ChangeAnnouncer announcer) {
      return new AppEvents(context, links, announcer);
    }

    @Configuration(proxyBeanMethods = false)
    @ConditionalOnClass(LoadBalancerClientFactory.class)
    @ConditionalOnProperty(name = "spring.cloud.loadbalancer.enabled", matchIfMissing = true)
    @LoadBalancerClients(defaultConfiguration = BalancerConfiguration.class)
    static class Calls {
      @Bean
      static SupplierHook musterSupplierHook(ConfigurableApplicationContext context) {
        return new SupplierHook(context.getBeanFactory());
      }

      @Bean
      CallWatch musterCallWatch(
          Scheduler scheduler, RegistryLinks links, ChangeAnnouncer announcer) {
        return new CallWatch(
            scheduler,
            target -> TcpProbe.run(target.host, target.port, TcpProbe.SILENCE_MS),
            new FailureReporter(scheduler, links::current)::report,
            announcer::clearBalancerCache);
      }

      @Bean
      CallListener musterCallListener(CallWatch watch) {
        return new CallListener(watch);
      }

      @Configuration(proxyBeanMethods = false)
      @ConditionalOnClass(WebClient.class)
      static class WithWebClient {
        @Bean
        static WebClientCalls musterWebClientCalls(ObjectProvider<CallWatch> watch) {
          return new WebClientCalls(watch);
        }

        @Bean
        LoadBalancerClientRequestTransformer musterTargetMarker() {
          return WebClientCalls::mark;
        }
      }
    }
  }
}
