package interop;

import java.net.URI;
import org.springframework.cloud.client.loadbalancer.LoadBalancerInterceptor;
import org.springframework.http.RequestEntity;
import org.springframework.web.bind.annotation.GetMapping;
import org.springframework.web.bind.annotation.PathVariable;
import org.springframework.web.bind.annotation.RestController;
import org.springframework.web.client.RestTemplate;

/** Passes a call on to any service through a balanced `RestTemplate`. */
@RestController
public class RestTemplateCaller {
  private final RestTemplate template = new RestTemplate();

  RestTemplateCaller(LoadBalancerInterceptor balancer) {
    template.getInterceptors().add(balancer);
  }

  @GetMapping("/template/{service}")
  String work(@PathVariable String service) {
    return template.getForObject("http://" + service + "/work", String.class);
  }

  @GetMapping("/template/{service}/{version}")
  String workOfVersion(@PathVariable String service, @PathVariable String version) {
    RequestEntity<Void> request =
        RequestEntity.get(URI.create("http://" + service + "/work"))
            .header("x-version", version)
            .build();
    return template.exchange(request, String.class).getBody();
  }
}
