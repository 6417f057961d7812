package interop;

import org.springframework.boot.SpringApplication;
import org.springframework.boot.autoconfigure.SpringBootApplication;
import org.springframework.cloud.netflix.eureka.server.EnableEurekaServer;
import org.springframework.context.annotation.Bean;
import org.springframework.security.config.Customizer;
import org.springframework.security.config.annotation.web.builders.HttpSecurity;
import org.springframework.security.web.SecurityFilterChain;

/**
 * A Eureka server that demands the Basic auth login in spring.security.user.*. CSRF protection is off for Eureka's
 * routes, because Eureka's clients cannot send CSRF tokens.
 */
@SpringBootApplication
@EnableEurekaServer
public class SecuredEurekaServer {
  public static void main(String[] args) {
    SpringApplication.run(SecuredEurekaServer.class, args);
  }

  @Bean
  SecurityFilterChain login(HttpSecurity http) throws Exception {
    return http.csrf(csrf -> csrf.ignoringRequestMatchers("/eureka/**"))
        .authorizeHttpRequests(requests -> requests.requestMatchers("/error").permitAll().anyRequest().authenticated())
        .httpBasic(Customizer.withDefaults())
        .build();
  }
}
