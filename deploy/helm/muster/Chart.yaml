apiVersion: v2
name: muster
description: A service registry that speaks Netflix Eureka's protocol
type: application
version: 0.1.0
appVersion: 0.1.0
keywords: [eureka, service-discovery, service-registry]
