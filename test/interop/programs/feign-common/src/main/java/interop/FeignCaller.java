package interop;

import feign.Response;
import feign.Util;
import java.io.IOException;
import java.util.Map;
import org.springframework.cloud.openfeign.EnableFeignClients;
import org.springframework.cloud.openfeign.FeignClient;
import org.springframework.cloud.openfeign.SpringQueryMap;
import org.springframework.http.ResponseEntity;
import org.springframework.web.bind.annotation.GetMapping;
import org.springframework.web.bind.annotation.RequestParam;
import org.springframework.web.bind.annotation.RestController;

/** Passes a call on to `orders` through Feign. */
@EnableFeignClients
@RestController
public class FeignCaller {
  @FeignClient("orders")
  interface Orders {
    @GetMapping("/work")
    Response work(@SpringQueryMap Map<String, String> query);
  }

  private final Orders orders;

  FeignCaller(Orders orders) {
    this.orders = orders;
  }

  @GetMapping("/feign/work")
  ResponseEntity<byte[]> work(@RequestParam Map<String, String> query) throws IOException {
    try (Response answer = orders.work(query)) {
      byte[] body = answer.body() == null ? null : Util.toByteArray(answer.body().asInputStream());
      return ResponseEntity.status(answer.status()).body(body);
    }
  }
}
