package interop;

import com.google.protobuf.StringValue;
import io.grpc.BindableService;
import io.grpc.CallOptions;
import io.grpc.Channel;
import io.grpc.MethodDescriptor;
import io.grpc.ServerServiceDefinition;
import io.grpc.protobuf.ProtoUtils;
import io.grpc.stub.ClientCalls;
import io.grpc.stub.ServerCalls;
import net.devh.boot.grpc.client.inject.GrpcClient;
import org.springframework.boot.SpringApplication;
import org.springframework.boot.autoconfigure.SpringBootApplication;
import org.springframework.context.annotation.Bean;
import org.springframework.web.bind.annotation.GetMapping;
import org.springframework.web.bind.annotation.RestController;

/** Serves and calls `Read` of work.proto, whose message has the encoding of a StringValue. */
@SpringBootApplication
@RestController
public class GrpcService {
  private static final MethodDescriptor.Marshaller<StringValue> TEXT =
      ProtoUtils.marshaller(StringValue.getDefaultInstance());
  private static final MethodDescriptor<StringValue, StringValue> READ =
      MethodDescriptor.newBuilder(TEXT, TEXT)
          .setType(MethodDescriptor.MethodType.UNARY)
          .setFullMethodName("work.Work/Read")
          .build();

  @GrpcClient("orders")
  private Channel orders;

  public static void main(String[] args) {
    SpringApplication.run(GrpcService.class, args);
  }

  @Bean
  @net.devh.boot.grpc.server.service.GrpcService
  static BindableService work() {
    return () ->
        ServerServiceDefinition.builder("work.Work")
            .addMethod(
                READ,
                ServerCalls.asyncUnaryCall(
                    (request, reply) -> {
                      reply.onNext(StringValue.of("hello from Java"));
                      reply.onCompleted();
                    }))
            .build();
  }

  @GetMapping("/call/orders")
  String call() {
    return ClientCalls.blockingUnaryCall(orders, READ, CallOptions.DEFAULT, StringValue.of(""))
        .getValue();
  }
}
