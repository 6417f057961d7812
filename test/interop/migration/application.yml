# One file for both nodes. Spring Cloud Eureka and Muster read it alike.
spring:
  application:
    name: registry
  security:
    user:
      name: eureka
      password: ${REGISTRY_PASSWORD}
server:
  address: ${eureka.instance.hostname}
  ssl:
    key-store: file:node.p12
    key-store-password: ${STORE_PASSWORD}
    key-store-type: PKCS12
management:
  endpoints:
    web:
      exposure:
        include: health,info
registry:
  login: ${spring.security.user.name}:${spring.security.user.password}
eureka:
  instance:
    secure-port-enabled: true
    non-secure-port-enabled: false
    lease-renewal-interval-in-seconds: 1
  client:
    tls:
      enabled: true
      trust-store: file:trust.p12
      trust-store-password: ${STORE_PASSWORD}
  server:
    response-cache-update-interval-ms: 500
    registry-sync-retry-wait-ms: 100
    peer-node-connect-timeout-ms: 20000
    peer-node-read-timeout-ms: 20000
---
spring:
  config:
    activate:
      on-profile: peer1
server:
  port: ${PEER1_PORT}
eureka:
  instance:
    hostname: 127.0.0.2
  client:
    serviceUrl:
      defaultZone: https://${registry.login}@127.0.0.3:${PEER2_PORT}/eureka/
---
spring:
  config:
    activate:
      on-profile: peer2
server:
  port: ${PEER2_PORT}
eureka:
  instance:
    hostname: 127.0.0.3
  client:
    serviceUrl:
      defaultZone: https://${registry.login}@127.0.0.2:${PEER1_PORT}/eureka/
