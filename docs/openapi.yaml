openapi: 3.0.3
info:
  title: Muster
  version: '1'
  description: >-
    Eureka's REST protocol and Muster's own routes. rest.md has the rules that all routes share, and
    those for documents. x-access is the role that a route needs once login is on; withdraw means register or operate.
servers:
  - url: http://localhost:8761/eureka
security: [{}, { basic: [] }, { bearer: [] }]
tags:
  - name: Reading
  - name: Instances
  - name: Operating
  - name: Stream
  - name: Node
  - name: Configuration
    description: Served below spring.cloud.config.server.prefix once a source is set. The role is needed even with no login
  - { name: Peers, description: For registry nodes only }
  - { name: Dashboard, description: These belong to the page and may change }

paths:
  /apps:
    get:
      operationId: listAll
      tags: [Reading]
      summary: Every instance
      x-access: read
      parameters:
        - $ref: '#/components/parameters/regions'
        - $ref: '#/components/parameters/compact'
      responses:
        '200': { $ref: '#/components/responses/Applications' }
        '401': { $ref: '#/components/responses/Unauthorized' }
        '403': { $ref: '#/components/responses/NotReady' }
        '406': { $ref: '#/components/responses/NotAcceptable' }
        '503': { $ref: '#/components/responses/Busy' }
  /apps/delta:
    get:
      operationId: listChanges
      tags: [Reading]
      summary: The latest change of each instance that changed lately
      x-access: read
      parameters:
        - $ref: '#/components/parameters/regions'
        - $ref: '#/components/parameters/compact'
      responses:
        '200': { $ref: '#/components/responses/Applications' }
        '401': { $ref: '#/components/responses/Unauthorized' }
        '403': { $ref: '#/components/responses/NotReady' }
        '406': { $ref: '#/components/responses/NotAcceptable' }
        '503': { $ref: '#/components/responses/Busy' }
  /apps/{app}:
    parameters:
      - $ref: '#/components/parameters/app'
    get:
      operationId: getApplication
      tags: [Reading]
      summary: One application
      x-access: read
      parameters:
        - $ref: '#/components/parameters/compact'
      responses:
        '200': { $ref: '#/components/responses/Application' }
        '401': { $ref: '#/components/responses/Unauthorized' }
        '403': { $ref: '#/components/responses/NotReady' }
        '404': { $ref: '#/components/responses/NotListed' }
        '406': { $ref: '#/components/responses/NotAcceptable' }
        '503': { $ref: '#/components/responses/Busy' }
    post:
      operationId: register
      tags: [Instances]
      summary: Register an instance
      x-access: register
      requestBody: { $ref: '#/components/requestBodies/Registration' }
      responses:
        '204': { description: Registered }
        '400': { $ref: '#/components/responses/Invalid' }
        '401': { $ref: '#/components/responses/Unauthorized' }
        '403': { $ref: '#/components/responses/Forbidden' }
        '413': { $ref: '#/components/responses/TooLarge' }
        '415': { $ref: '#/components/responses/Unsupported' }
        '429': { description: The registry is full }
        '503': { $ref: '#/components/responses/Busy' }
  /apps/{app}/{id}:
    parameters:
      - $ref: '#/components/parameters/app'
      - $ref: '#/components/parameters/id'
    get:
      operationId: getInstance
      tags: [Reading]
      summary: One instance
      x-access: read
      responses:
        '200': { $ref: '#/components/responses/Instance' }
        '401': { $ref: '#/components/responses/Unauthorized' }
        '403': { $ref: '#/components/responses/Forbidden' }
        '404': { $ref: '#/components/responses/NotListed' }
        '406': { $ref: '#/components/responses/NotAcceptable' }
    put:
      operationId: renew
      tags: [Instances]
      summary: Heartbeat
      x-access: register
      parameters:
        - $ref: '#/components/parameters/status'
        - $ref: '#/components/parameters/overriddenstatus'
        - $ref: '#/components/parameters/lastDirtyTimestamp'
      responses:
        '200': { description: Renewed }
        '400': { $ref: '#/components/responses/Invalid' }
        '401': { $ref: '#/components/responses/Unauthorized' }
        '403': { $ref: '#/components/responses/Forbidden' }
        '404': { description: Register again }
        '409': { $ref: '#/components/responses/Instance' }
    delete:
      operationId: cancel
      tags: [Instances]
      summary: Cancel a registration
      x-access: withdraw
      responses:
        '200': { description: Cancelled }
        '401': { $ref: '#/components/responses/Unauthorized' }
        '403': { $ref: '#/components/responses/Forbidden' }
        '404': { $ref: '#/components/responses/NotListed' }
  /apps/{app}/{id}/status:
    parameters:
      - $ref: '#/components/parameters/app'
      - $ref: '#/components/parameters/id'
    put:
      operationId: override
      tags: [Operating]
      summary: Override the status
      x-access: operate
      parameters:
        - $ref: '#/components/parameters/value'
        - $ref: '#/components/parameters/lastDirtyTimestamp'
      responses:
        '200': { description: Done }
        '400': { $ref: '#/components/responses/Invalid' }
        '401': { $ref: '#/components/responses/Unauthorized' }
        '403': { $ref: '#/components/responses/Forbidden' }
        '404': { $ref: '#/components/responses/NotListed' }
    delete:
      operationId: removeOverride
      tags: [Operating]
      summary: Remove the override
      x-access: operate
      parameters:
        - $ref: '#/components/parameters/fallback'
        - $ref: '#/components/parameters/lastDirtyTimestamp'
      responses:
        '200': { description: Done }
        '400': { $ref: '#/components/responses/Invalid' }
        '401': { $ref: '#/components/responses/Unauthorized' }
        '403': { $ref: '#/components/responses/Forbidden' }
        '404': { $ref: '#/components/responses/NotListed' }
  /apps/{app}/{id}/metadata:
    parameters:
      - $ref: '#/components/parameters/app'
      - $ref: '#/components/parameters/id'
    put:
      operationId: editMetadata
      tags: [Operating]
      summary: Add or replace metadata
      x-access: operate
      parameters:
        - $ref: '#/components/parameters/metadata'
      responses:
        '200': { description: Done }
        '400': { $ref: '#/components/responses/Invalid' }
        '401': { $ref: '#/components/responses/Unauthorized' }
        '403': { $ref: '#/components/responses/Forbidden' }
        '404': { $ref: '#/components/responses/NotListed' }
        '429': { description: The registry is full }
  /instances/{id}:
    parameters:
      - $ref: '#/components/parameters/id'
    get:
      operationId: findInstance
      tags: [Reading]
      summary: One instance of any application
      x-access: read
      responses:
        '200': { $ref: '#/components/responses/Instance' }
        '401': { $ref: '#/components/responses/Unauthorized' }
        '403': { $ref: '#/components/responses/Forbidden' }
        '404': { $ref: '#/components/responses/NotListed' }
        '406': { $ref: '#/components/responses/NotAcceptable' }
  /vips/{vip}:
    parameters:
      - $ref: '#/components/parameters/vip'
    get:
      operationId: listVip
      tags: [Reading]
      summary: The instances with a virtual host name
      x-access: read
      parameters:
        - $ref: '#/components/parameters/compact'
      responses:
        '200': { $ref: '#/components/responses/Applications' }
        '401': { $ref: '#/components/responses/Unauthorized' }
        '403': { $ref: '#/components/responses/NotReady' }
        '406': { $ref: '#/components/responses/NotAcceptable' }
  /svips/{vip}:
    parameters:
      - $ref: '#/components/parameters/vip'
    get:
      operationId: listSecureVip
      tags: [Reading]
      summary: The instances with a secure virtual host name
      x-access: read
      parameters:
        - $ref: '#/components/parameters/compact'
      responses:
        '200': { $ref: '#/components/responses/Applications' }
        '401': { $ref: '#/components/responses/Unauthorized' }
        '403': { $ref: '#/components/responses/NotReady' }
        '406': { $ref: '#/components/responses/NotAcceptable' }
  /asg/{name}/status:
    parameters:
      - $ref: '#/components/parameters/name'
    put:
      operationId: setGroupStatus
      tags: [Operating]
      summary: Always refused, as by Spring Cloud Eureka
      x-access: operate
      responses:
        '400': { $ref: '#/components/responses/Invalid' }
        '401': { $ref: '#/components/responses/Unauthorized' }
        '403': { $ref: '#/components/responses/Forbidden' }
  /status:
    get:
      operationId: getStatus
      tags: [Node]
      summary: This node and its peers
      x-access: read
      responses:
        '200': { description: "Eureka's status document, as JSON or XML" }
        '401': { $ref: '#/components/responses/Unauthorized' }
        '403': { $ref: '#/components/responses/Forbidden' }
        '406': { $ref: '#/components/responses/NotAcceptable' }
  /serverinfo/statusoverrides:
    get:
      operationId: listOverrides
      tags: [Node]
      summary: The overrides by instance id
      x-access: read
      responses:
        '200': { $ref: '#/components/responses/Json' }
        '401': { $ref: '#/components/responses/Unauthorized' }
        '403': { $ref: '#/components/responses/Forbidden' }
  /muster/watch:
    get:
      operationId: watch
      tags: [Stream]
      summary: The stream of changes that stream.md describes
      x-access: read
      parameters:
        - $ref: '#/components/parameters/service'
        - $ref: '#/components/parameters/streamApp'
        - $ref: '#/components/parameters/streamId'
        - $ref: '#/components/parameters/lastEventId'
        - $ref: '#/components/parameters/renewsEverywhere'
      responses:
        '200': { $ref: '#/components/responses/Stream' }
        '400': { $ref: '#/components/responses/Invalid' }
        '401': { $ref: '#/components/responses/Unauthorized' }
        '403': { $ref: '#/components/responses/Forbidden' }
        '503': { description: 'The node is starting, stopping or full' }
  /muster/pollers:
    get:
      operationId: askAboutPollers
      tags: [Stream]
      summary: Whether any caller polls
      x-access: read
      parameters:
        - $ref: '#/components/parameters/listedForMs'
      responses:
        '200': { $ref: '#/components/responses/Json' }
        '400': { $ref: '#/components/responses/Invalid' }
        '401': { $ref: '#/components/responses/Unauthorized' }
        '403': { $ref: '#/components/responses/Forbidden' }
  /muster/failure-reports:
    post:
      operationId: reportFailures
      tags: [Stream]
      summary: Has instances that do not answer checked, and tells which are DOWN for their silence
      x-access: read
      requestBody:
        required: true
        content:
          application/json:
            example: { instances: [{ app: ORDERS, instanceId: orders-1, finding: unresponsive }] }
      responses:
        '200': { $ref: '#/components/responses/Json' }
        '400': { $ref: '#/components/responses/Invalid' }
        '401': { $ref: '#/components/responses/Unauthorized' }
        '403': { $ref: '#/components/responses/Forbidden' }
        '415': { description: The body has no JSON content type }
  /muster/splits:
    get:
      operationId: listSplits
      tags: [Operating]
      summary: Every application's split
      x-access: read
      responses:
        '200':
          description: The splits, sorted by application
          content:
            application/json:
              schema:
                type: object
                required: [splits]
                properties:
                  splits: { type: array, items: { $ref: '#/components/schemas/SplitReport' } }
        '401': { $ref: '#/components/responses/Unauthorized' }
        '403': { $ref: '#/components/responses/Forbidden' }
        '503': { description: The node is still starting }
  /muster/splits/{app}:
    parameters:
      - $ref: '#/components/parameters/app'
    get:
      operationId: getSplit
      tags: [Operating]
      summary: How an application's calls are shared between groups of its instances
      x-access: read
      responses:
        '200': { $ref: '#/components/responses/Split' }
        '401': { $ref: '#/components/responses/Unauthorized' }
        '403': { $ref: '#/components/responses/Forbidden' }
        '404': { description: The application has no split }
        '503': { description: The node is still starting }
    put:
      operationId: setSplit
      tags: [Operating]
      summary: Sets or replaces the split
      x-access: operate
      requestBody:
        required: true
        content:
          application/json:
            example: { key: version, groups: [{ value: '1', percent: 90 }, { value: '2', percent: 10 }] }
      responses:
        '200': { $ref: '#/components/responses/Split' }
        '400': { $ref: '#/components/responses/Invalid' }
        '401': { $ref: '#/components/responses/Unauthorized' }
        '403': { $ref: '#/components/responses/Forbidden' }
        '409': { description: No group above 0 % has an instance that is UP }
        '415': { description: The body has no JSON content type }
        '429': { description: The registry holds its limit of splits }
        '503': { description: The node is still starting }
    delete:
      operationId: clearSplit
      tags: [Operating]
      summary: Removes the split
      x-access: operate
      responses:
        '200':
          description: Whether there was a split
          content:
            application/json:
              schema: { type: object, required: [cleared], properties: { cleared: { type: boolean } } }
        '401': { $ref: '#/components/responses/Unauthorized' }
        '403': { $ref: '#/components/responses/Forbidden' }
        '503': { description: The node is still starting }
  /muster/health:
    get:
      operationId: getHealth
      tags: [Node]
      summary: Health, also at /actuator/health
      x-access: open
      security: []
      responses:
        '200': { $ref: '#/components/responses/Json' }
        '503': { description: The node is starting or stopping }
  /muster/health/liveness:
    get:
      operationId: getLiveness
      tags: [Node]
      summary: Liveness, also at /actuator/health/liveness
      x-access: open
      security: []
      responses:
        '200': { $ref: '#/components/responses/Json' }
  /muster/health/readiness:
    get:
      operationId: getReadiness
      tags: [Node]
      summary: Readiness, also at /actuator/health/readiness
      x-access: open
      security: []
      responses:
        '200': { $ref: '#/components/responses/Json' }
        '503': { description: The node is starting or stopping }
  /muster:
    get:
      operationId: getEndpoints
      tags: [Node]
      summary: Links to health, info and metrics, also at /actuator
      x-access: read
      responses:
        '200': { $ref: '#/components/responses/Json' }
        '401': { $ref: '#/components/responses/Unauthorized' }
        '403': { $ref: '#/components/responses/Forbidden' }
  /muster/info:
    get:
      operationId: getInfo
      tags: [Node]
      summary: Versions, also at /actuator/info
      x-access: read
      responses:
        '200': { $ref: '#/components/responses/Json' }
        '401': { $ref: '#/components/responses/Unauthorized' }
        '403': { $ref: '#/components/responses/Forbidden' }
  /muster/prometheus:
    get:
      operationId: getMetrics
      tags: [Node]
      summary: Metrics, also at /actuator/prometheus
      x-access: read
      responses:
        '200': { description: Prometheus's text format }
        '401': { $ref: '#/components/responses/Unauthorized' }
        '403': { $ref: '#/components/responses/Forbidden' }
  /peerreplication/batch:
    post:
      operationId: replicate
      tags: [Peers]
      summary: Eureka's replication batch
      x-access: peer
      requestBody: { $ref: '#/components/requestBodies/PeerMessage' }
      responses:
        '200': { $ref: '#/components/responses/Json' }
        '400': { $ref: '#/components/responses/Invalid' }
        '401': { $ref: '#/components/responses/Unauthorized' }
        '403': { $ref: '#/components/responses/Forbidden' }
        '413': { $ref: '#/components/responses/TooLarge' }
        '415': { $ref: '#/components/responses/Unsupported' }
        '503': { $ref: '#/components/responses/Busy' }
  /muster/peer/v1/exchange:
    post:
      operationId: exchange
      tags: [Peers]
      summary: Swap changes and heartbeats
      x-access: peer
      requestBody: { $ref: '#/components/requestBodies/PeerMessage' }
      responses:
        '200': { $ref: '#/components/responses/Json' }
        '400': { $ref: '#/components/responses/Invalid' }
        '401': { $ref: '#/components/responses/Unauthorized' }
        '403': { $ref: '#/components/responses/Forbidden' }
        '404': { description: This node does not replicate over HTTP }
        '413': { $ref: '#/components/responses/TooLarge' }
        '415': { $ref: '#/components/responses/Unsupported' }
        '503': { $ref: '#/components/responses/Busy' }
  /muster/peer/v1/compare:
    post:
      operationId: compare
      tags: [Peers]
      summary: Compare digests
      x-access: peer
      requestBody: { $ref: '#/components/requestBodies/PeerMessage' }
      responses:
        '200': { $ref: '#/components/responses/Json' }
        '400': { $ref: '#/components/responses/Invalid' }
        '401': { $ref: '#/components/responses/Unauthorized' }
        '403': { $ref: '#/components/responses/Forbidden' }
        '404': { description: This node does not replicate over HTTP }
        '413': { $ref: '#/components/responses/TooLarge' }
        '415': { $ref: '#/components/responses/Unsupported' }
        '503': { $ref: '#/components/responses/Busy' }
  /muster/peer/v1/copy:
    post:
      operationId: copy
      tags: [Peers]
      summary: One page of the start-up copy
      x-access: peer
      requestBody: { $ref: '#/components/requestBodies/PeerMessage' }
      responses:
        '200': { $ref: '#/components/responses/Json' }
        '400': { $ref: '#/components/responses/Invalid' }
        '401': { $ref: '#/components/responses/Unauthorized' }
        '403': { $ref: '#/components/responses/Forbidden' }
        '404': { description: This node does not replicate over HTTP }
        '410': { description: The copy must start again }
        '413': { $ref: '#/components/responses/TooLarge' }
        '415': { $ref: '#/components/responses/Unsupported' }
        '503': { $ref: '#/components/responses/Busy' }
  /muster/dashboard:
    get:
      operationId: getPage
      tags: [Dashboard]
      summary: The page, also at /
      x-access: read
      responses:
        '200': { description: HTML }
        '401': { $ref: '#/components/responses/Unauthorized' }
        '403': { $ref: '#/components/responses/Forbidden' }
        '404': { $ref: '#/components/responses/NoDashboard' }
  /muster/dashboard/lastn:
    get:
      operationId: getEventsPage
      tags: [Dashboard]
      summary: The page opened on its events, also at /lastn
      x-access: read
      responses:
        '200': { description: HTML }
        '401': { $ref: '#/components/responses/Unauthorized' }
        '403': { $ref: '#/components/responses/Forbidden' }
        '404': { $ref: '#/components/responses/NoDashboard' }
  /muster/dashboard/assets/{name}:
    parameters:
      - $ref: '#/components/parameters/name'
    get:
      operationId: getAsset
      tags: [Dashboard]
      summary: A script, style sheet or icon
      x-access: read
      responses:
        '200': { description: The file }
        '304': { description: Unchanged }
        '401': { $ref: '#/components/responses/Unauthorized' }
        '403': { $ref: '#/components/responses/Forbidden' }
        '404': { description: No such file }
  /muster/dashboard/overview:
    get:
      operationId: getDashboardOverview
      tags: [Dashboard]
      summary: Totals and warnings
      x-access: read
      responses:
        '200': { $ref: '#/components/responses/Json' }
        '401': { $ref: '#/components/responses/Unauthorized' }
        '403': { $ref: '#/components/responses/Forbidden' }
        '404': { $ref: '#/components/responses/NoDashboard' }
  /muster/dashboard/node:
    get:
      operationId: getDashboardNode
      tags: [Dashboard]
      summary: Facts about the node
      x-access: read
      responses:
        '200': { $ref: '#/components/responses/Json' }
        '401': { $ref: '#/components/responses/Unauthorized' }
        '403': { $ref: '#/components/responses/Forbidden' }
        '404': { $ref: '#/components/responses/NoDashboard' }
  /muster/dashboard/fleet:
    get:
      operationId: getDashboardFleet
      tags: [Dashboard]
      summary: A page of instances
      x-access: read
      parameters:
        - $ref: '#/components/parameters/q'
        - $ref: '#/components/parameters/page'
        - $ref: '#/components/parameters/appPage'
        - $ref: '#/components/parameters/appFilter'
        - $ref: '#/components/parameters/statusFilter'
      responses:
        '200': { $ref: '#/components/responses/Json' }
        '400': { $ref: '#/components/responses/Invalid' }
        '401': { $ref: '#/components/responses/Unauthorized' }
        '403': { $ref: '#/components/responses/Forbidden' }
        '404': { $ref: '#/components/responses/NoDashboard' }
  /muster/dashboard/instance:
    get:
      operationId: getDashboardInstance
      tags: [Dashboard]
      summary: One instance, or null
      x-access: read
      parameters:
        - $ref: '#/components/parameters/appFilter'
        - $ref: '#/components/parameters/queryId'
      responses:
        '200': { $ref: '#/components/responses/Json' }
        '401': { $ref: '#/components/responses/Unauthorized' }
        '403': { $ref: '#/components/responses/Forbidden' }
        '404': { $ref: '#/components/responses/NoDashboard' }
  /muster/dashboard/events:
    get:
      operationId: getDashboardEvents
      tags: [Dashboard]
      summary: A page of events
      x-access: read
      parameters:
        - $ref: '#/components/parameters/q'
        - $ref: '#/components/parameters/page'
        - $ref: '#/components/parameters/group'
      responses:
        '200': { $ref: '#/components/responses/Json' }
        '400': { $ref: '#/components/responses/Invalid' }
        '401': { $ref: '#/components/responses/Unauthorized' }
        '403': { $ref: '#/components/responses/Forbidden' }
        '404': { $ref: '#/components/responses/NoDashboard' }
  /muster/dashboard/out-of-service/{app}:
    parameters:
      - $ref: '#/components/parameters/app'
      - $ref: '#/components/parameters/queryId'
      - $ref: '#/components/parameters/fromDashboard'
    put:
      operationId: takeOut
      tags: [Dashboard]
      summary: Take an instance out of service
      x-access: operate
      responses:
        '204': { description: Done }
        '401': { $ref: '#/components/responses/Unauthorized' }
        '403': { description: 'The role is missing, or the page did not send this' }
        '404': { $ref: '#/components/responses/NotListed' }
    delete:
      operationId: putBack
      tags: [Dashboard]
      summary: Put it back
      x-access: operate
      responses:
        '204': { description: Done }
        '401': { $ref: '#/components/responses/Unauthorized' }
        '403': { description: 'The role is missing, or the page did not send this' }
        '404': { $ref: '#/components/responses/NotListed' }
        '409': { description: The instance is still not UP }
  /muster/dashboard/plan:
    get:
      operationId: getDashboardPlan
      tags: [Dashboard]
      summary: What taking out or putting back would do to the instances that a filter finds, or to one
      x-access: read
      parameters:
        - { name: action, in: query, required: true, schema: { type: string, enum: [take-out, put-back] } }
        - { name: id, in: query, description: One instance of `app`, schema: { type: string } }
        - $ref: '#/components/parameters/q'
        - $ref: '#/components/parameters/appFilter'
        - $ref: '#/components/parameters/statusFilter'
      responses:
        '200': { $ref: '#/components/responses/Json' }
        '400': { $ref: '#/components/responses/Invalid' }
        '401': { $ref: '#/components/responses/Unauthorized' }
        '403': { $ref: '#/components/responses/Forbidden' }
        '404': { $ref: '#/components/responses/NoDashboard' }
        '409': { description: 'The filter finds more than 5,000 instances' }
  /muster/dashboard/service/{app}:
    parameters:
      - $ref: '#/components/parameters/app'
      - $ref: '#/components/parameters/fromDashboard'
    put:
      operationId: changeService
      tags: [Dashboard]
      summary: Take out or put back several instances, and get the state of each
      x-access: operate
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              required: [targets]
              properties:
                targets:
                  type: array
                  maxItems: 200
                  description: An instance that calls for another step by now is left alone, unless it is taken out
                  items:
                    type: object
                    required: [id, step]
                    properties:
                      id: { type: string }
                      step:
                        type: string
                        enum: [take-out, put-back, remove-override, let-in, override-up, remove-up]
                warned: { type: string, enum: [emptied, ungrouped], description: The harm that was confirmed }
      responses:
        '200': { $ref: '#/components/responses/Json' }
        '400': { $ref: '#/components/responses/Invalid' }
        '401': { $ref: '#/components/responses/Unauthorized' }
        '403': { description: 'The role is missing, or the page did not send this' }
        '404': { $ref: '#/components/responses/NoDashboard' }
        '412': { $ref: '#/components/responses/NotAsSeen' }
        '415': { $ref: '#/components/responses/Unsupported' }
  /muster/dashboard/metadata/{app}:
    parameters:
      - $ref: '#/components/parameters/app'
      - $ref: '#/components/parameters/queryId'
      - $ref: '#/components/parameters/fromDashboard'
    put:
      operationId: editDashboardMetadata
      tags: [Dashboard]
      summary: Add or change one metadata entry
      x-access: operate
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              required: [key, value]
              properties:
                key: { type: string }
                value: { type: string }
                seen: { type: string, description: 'The value that the page showed, if there was one' }
                warned: { type: string, enum: [emptied, ungrouped], description: The harm that was confirmed }
      responses:
        '204': { description: Done }
        '400': { $ref: '#/components/responses/Invalid' }
        '401': { $ref: '#/components/responses/Unauthorized' }
        '403': { description: 'The role is missing, or the page did not send this' }
        '404': { $ref: '#/components/responses/NotListed' }
        '409': { description: The entry already has that value }
        '412': { $ref: '#/components/responses/NotAsSeen' }
        '415': { $ref: '#/components/responses/Unsupported' }
        '429': { description: The registry has no room for it }
  /muster/dashboard/split/{app}:
    parameters:
      - name: seen
        in: query
        description: The `setAt` of the split that the page showed, if there was one
        schema: { type: integer }
      - $ref: '#/components/parameters/app'
      - $ref: '#/components/parameters/fromDashboard'
    put:
      operationId: setDashboardSplit
      tags: [Dashboard]
      summary: Set or replace the split
      x-access: operate
      requestBody:
        required: true
        content:
          application/json:
            example: { key: version, groups: [{ value: '1', percent: 100 }] }
      responses:
        '204': { description: Done }
        '400': { $ref: '#/components/responses/Invalid' }
        '401': { $ref: '#/components/responses/Unauthorized' }
        '403': { description: 'The role is missing, or the page did not send this' }
        '404': { $ref: '#/components/responses/NoDashboard' }
        '409': { description: 'The split would leave no instance to call, or is the present one' }
        '412': { $ref: '#/components/responses/NotAsSeen' }
        '415': { $ref: '#/components/responses/Unsupported' }
        '429': { description: The registry holds its limit of splits }
    delete:
      operationId: clearDashboardSplit
      tags: [Dashboard]
      summary: Remove the split
      x-access: operate
      parameters:
        - name: held
          in: query
          description: How many instances the page showed as held out
          schema: { type: integer, default: 0 }
      responses:
        '204': { description: Done }
        '400': { $ref: '#/components/responses/Invalid' }
        '401': { $ref: '#/components/responses/Unauthorized' }
        '403': { description: 'The role is missing, or the page did not send this' }
        '404': { $ref: '#/components/responses/NoDashboard' }
        '412': { $ref: '#/components/responses/NotAsSeen' }
  /{name}/{profiles}:
    servers: [{ url: 'http://localhost:8761/config' }]
    get:
      operationId: getEnvironment
      tags: [Configuration]
      summary: An application's property sources
      x-access: config
      parameters:
        - $ref: '#/components/parameters/configName'
        - $ref: '#/components/parameters/profiles'
      responses:
        '200': { $ref: '#/components/responses/Environment' }
        '400': { $ref: '#/components/responses/Invalid' }
        '401': { $ref: '#/components/responses/Unauthorized' }
        '403': { $ref: '#/components/responses/ConfigForbidden' }
        '404': { $ref: '#/components/responses/NotInSource' }
        '503': { $ref: '#/components/responses/SourceUnavailable' }
  /{name}/{profiles}/{label}:
    servers: [{ url: 'http://localhost:8761/config' }]
    get:
      operationId: getLabelledEnvironment
      tags: [Configuration]
      summary: An application's property sources under a label
      x-access: config
      parameters:
        - $ref: '#/components/parameters/configName'
        - $ref: '#/components/parameters/profiles'
        - $ref: '#/components/parameters/label'
      responses:
        '200': { $ref: '#/components/responses/Environment' }
        '400': { $ref: '#/components/responses/Invalid' }
        '401': { $ref: '#/components/responses/Unauthorized' }
        '403': { $ref: '#/components/responses/ConfigForbidden' }
        '404': { $ref: '#/components/responses/NotInSource' }
        '503': { $ref: '#/components/responses/SourceUnavailable' }
  /{name}-{profiles}.{format}:
    servers: [{ url: 'http://localhost:8761/config' }]
    get:
      operationId: getDocument
      tags: [Configuration]
      summary: All of an application's values in one document
      x-access: config
      parameters:
        - $ref: '#/components/parameters/configName'
        - $ref: '#/components/parameters/profiles'
        - $ref: '#/components/parameters/format'
        - $ref: '#/components/parameters/resolvePlaceholders'
      responses:
        '200': { $ref: '#/components/responses/Document' }
        '400': { $ref: '#/components/responses/Invalid' }
        '401': { $ref: '#/components/responses/Unauthorized' }
        '403': { $ref: '#/components/responses/ConfigForbidden' }
        '404': { $ref: '#/components/responses/NotInSource' }
        '503': { $ref: '#/components/responses/SourceUnavailable' }
  /{label}/{name}-{profiles}.{format}:
    servers: [{ url: 'http://localhost:8761/config' }]
    get:
      operationId: getLabelledDocument
      tags: [Configuration]
      summary: The same under a label
      x-access: config
      parameters:
        - $ref: '#/components/parameters/label'
        - $ref: '#/components/parameters/configName'
        - $ref: '#/components/parameters/profiles'
        - $ref: '#/components/parameters/format'
        - $ref: '#/components/parameters/resolvePlaceholders'
      responses:
        '200': { $ref: '#/components/responses/Document' }
        '400': { $ref: '#/components/responses/Invalid' }
        '401': { $ref: '#/components/responses/Unauthorized' }
        '403': { $ref: '#/components/responses/ConfigForbidden' }
        '404': { $ref: '#/components/responses/NotInSource' }
        '503': { $ref: '#/components/responses/SourceUnavailable' }
  /{name}/{profiles}/{label}/{path}:
    servers: [{ url: 'http://localhost:8761/config' }]
    get:
      operationId: getFile
      tags: [Configuration]
      summary: A plain file
      x-access: config
      parameters:
        - $ref: '#/components/parameters/configName'
        - $ref: '#/components/parameters/profiles'
        - $ref: '#/components/parameters/label'
        - $ref: '#/components/parameters/path'
        - $ref: '#/components/parameters/resolvePlaceholders'
        - $ref: '#/components/parameters/useDefaultLabel'
      responses:
        '200': { $ref: '#/components/responses/File' }
        '400': { $ref: '#/components/responses/Invalid' }
        '401': { $ref: '#/components/responses/Unauthorized' }
        '403': { $ref: '#/components/responses/ConfigForbidden' }
        '404': { $ref: '#/components/responses/NotInSource' }
        '503': { $ref: '#/components/responses/SourceUnavailable' }
  /encrypt:
    servers: [{ url: 'http://localhost:8761/config' }]
    post:
      operationId: encrypt
      tags: [Configuration]
      summary: Encrypt a value
      x-access: config
      requestBody:
        required: true
        content:
          text/plain: { schema: { type: string } }
      responses:
        '200': { $ref: '#/components/responses/Encrypted' }
        '400': { $ref: '#/components/responses/Invalid' }
        '401': { $ref: '#/components/responses/Unauthorized' }
        '403': { $ref: '#/components/responses/ConfigForbidden' }
        '404': { $ref: '#/components/responses/NoKey' }
  /encrypt/{name}/{profiles}:
    servers: [{ url: 'http://localhost:8761/config' }]
    post:
      operationId: encryptFor
      tags: [Configuration]
      summary: The same, with the same key
      x-access: config
      parameters:
        - $ref: '#/components/parameters/configName'
        - $ref: '#/components/parameters/profiles'
      requestBody:
        required: true
        content:
          text/plain: { schema: { type: string } }
      responses:
        '200': { $ref: '#/components/responses/Encrypted' }
        '400': { $ref: '#/components/responses/Invalid' }
        '401': { $ref: '#/components/responses/Unauthorized' }
        '403': { $ref: '#/components/responses/ConfigForbidden' }
        '404': { $ref: '#/components/responses/NoKey' }
  /encrypt/status:
    servers: [{ url: 'http://localhost:8761/config' }]
    get:
      operationId: getEncryptionStatus
      tags: [Configuration]
      summary: Whether there is a key
      x-access: config
      responses:
        '200': { $ref: '#/components/responses/KeyInstalled' }
        '401': { $ref: '#/components/responses/Unauthorized' }
        '403': { $ref: '#/components/responses/ConfigForbidden' }
        '404': { $ref: '#/components/responses/NoKey' }

components:
  securitySchemes:
    basic: { type: http, scheme: basic }
    bearer: { type: http, scheme: bearer }

  parameters:
    configName:
      {
        name: name,
        in: path,
        required: true,
        description: 'Application names, joined by commas',
        schema: { type: string },
      }
    profiles:
      {
        name: profiles,
        in: path,
        required: true,
        description: 'Profiles, joined by commas',
        schema: { type: string },
      }
    label:
      {
        name: label,
        in: path,
        required: true,
        description: 'A branch, tag or subfolder, with (_) for a slash',
        schema: { type: string },
      }
    format:
      {
        name: format,
        in: path,
        required: true,
        schema: { type: string, enum: [yml, yaml, properties, json] },
      }
    path:
      {
        name: path,
        in: path,
        required: true,
        description: 'It may have slashes, or (_) for them',
        schema: { type: string },
      }
    resolvePlaceholders: { name: resolvePlaceholders, in: query, schema: { type: boolean, default: true } }
    useDefaultLabel:
      {
        name: useDefaultLabel,
        in: query,
        description: 'If it is present, the path starts in place of the label',
        schema: { type: string },
      }
    app:
      name: app
      in: path
      required: true
      description: In any case
      schema: { type: string }
    id:
      name: id
      in: path
      required: true
      schema: { type: string }
    vip:
      name: vip
      in: path
      required: true
      schema: { type: string }
    name:
      name: name
      in: path
      required: true
      schema: { type: string }
    regions:
      name: regions
      in: query
      description: Remote regions to include, separated by commas
      schema: { type: string }
    compact:
      name: X-Eureka-Accept
      in: header
      description: compact leaves out leases, metadata and URLs
      schema: { type: string, enum: [full, compact] }
    status:
      name: status
      in: query
      description: The instance's own status
      schema: { $ref: '#/components/schemas/Status' }
    overriddenstatus:
      name: overriddenstatus
      in: query
      description: Read only from a peer
      schema: { $ref: '#/components/schemas/Status' }
    lastDirtyTimestamp:
      name: lastDirtyTimestamp
      in: query
      description: When the instance last changed, in epoch milliseconds
      schema: { type: integer, format: int64 }
    value:
      name: value
      in: query
      required: true
      schema: { $ref: '#/components/schemas/Status' }
    fallback:
      name: value
      in: query
      description: The status to list in place of the instance's own
      schema: { $ref: '#/components/schemas/Status' }
    metadata:
      name: metadata
      in: query
      description: Each parameter is one entry
      style: form
      explode: true
      schema: { $ref: '#/components/schemas/Metadata' }
    service:
      name: service
      in: query
      description: Applications and virtual host names to follow; by default all
      schema: { type: array, maxItems: 256, items: { type: string } }
    streamApp:
      name: app
      in: query
      description: With id, the instance that the stream belongs to
      schema: { type: string }
    streamId:
      name: id
      in: query
      description: Goes with app
      schema: { type: string }
    renewsEverywhere:
      name: X-Muster-Renews-Everywhere
      in: header
      description: The named instance promises to renew on every node when this stream falls silent
      schema: { type: string }
    lastEventId:
      name: Last-Event-ID
      in: header
      description: The position to resume after
      schema: { type: string }
    listedForMs:
      name: listedForMs
      in: query
      description: How long the asker has been listed
      schema: { type: integer, minimum: 0 }
    q:
      name: q
      in: query
      description: Text to search for
      schema: { type: string, maxLength: 300 }
    page:
      name: page
      in: query
      schema: { type: integer, minimum: 0 }
    appPage:
      name: appPage
      in: query
      schema: { type: integer, minimum: 0 }
    appFilter:
      name: app
      in: query
      schema: { type: string }
    queryId:
      name: id
      in: query
      required: true
      schema: { type: string }
    statusFilter:
      name: status
      in: query
      description: A status, or silent
      schema: { type: string }
    group:
      name: group
      in: query
      schema: { type: string, enum: [registered, cancelled, changed] }
    fromDashboard:
      name: X-Muster-Dashboard
      in: header
      required: true
      schema: { type: string }

  requestBodies:
    Registration:
      description: May be gzipped
      required: true
      content:
        application/json:
          schema:
            type: object
            required: [instance]
            properties:
              instance: { $ref: '#/components/schemas/Instance' }
        application/xml: {}
    PeerMessage:
      required: true
      content:
        application/json: { schema: { type: object } }

  responses:
    Environment:
      description: The first property source that has a key decides its value. stream.md describes the stream
      headers:
        X-Muster-Config-Digest: { description: Changes when the keys or values do, schema: { type: string } }
      content:
        application/json:
          example:
            {
              name: orders,
              profiles: [prod],
              label: null,
              version: null,
              state: null,
              propertySources: [{ name: 'file:served/orders.yml', source: { page-size: 20 } }],
            }
        text/event-stream: {}
    Document:
      description: The merged values
      content: { text/plain: {}, application/json: {} }
    File:
      description: The file as text, or its bytes if Accept asks for them
      content: { text/plain: {}, application/octet-stream: {} }
    Encrypted:
      description: 'What to write after {cipher}'
      content: { text/plain: {} }
    KeyInstalled:
      description: There is a key
      content: { application/json: { example: { status: OK } } }
    NoKey: { description: encrypt.key is not set }
    ConfigForbidden: { description: "The role is missing, or a name or file is outside the login's apps" }
    NotInSource: { description: There is no such label or file }
    SourceUnavailable: { description: 'A source or file cannot be read, or the node takes no more followers' }
    Applications:
      description: A list, which may be empty
      content:
        application/json:
          schema:
            type: object
            required: [applications]
            properties:
              applications: { $ref: '#/components/schemas/Applications' }
        application/xml: {}
    Application:
      description: The application
      content:
        application/json:
          schema:
            type: object
            required: [application]
            properties:
              application: { $ref: '#/components/schemas/Application' }
        application/xml: {}
    Instance:
      description: The instance as this node has it
      content:
        application/json:
          schema:
            type: object
            required: [instance]
            properties:
              instance: { $ref: '#/components/schemas/Instance' }
        application/xml: {}
    Split:
      description: The split as this node has it
      content: { application/json: { schema: { $ref: '#/components/schemas/SplitReport' } } }
    Json:
      description: A JSON document
      content: { application/json: {} }
    Stream:
      description: Server-Sent Events
      content: { text/event-stream: {} }
    Invalid: { description: The body names the cause }
    Unauthorized: { description: 'Login is on, and the credentials are missing or wrong' }
    Forbidden: { description: The credentials lack the role }
    NotReady: { description: 'The node cannot give this list now, or the credentials lack the role' }
    NotListed: { description: No such instance or application }
    NoDashboard: { description: The dashboard is switched off }
    NotAsSeen:
      description: >-
        The state is not the one that the operator saw, so nothing was changed. The text describes it, and the header
        `X-Muster-Fallout` has the value that `warned` would need
    NotAcceptable: { description: Accept or Accept-Encoding allows nothing that the node offers }
    TooLarge: { description: The body is beyond its limit }
    Unsupported: { description: Content-Type or Content-Encoding is not one that the node reads }
    Busy: { description: Too many such requests; try again }

  schemas:
    Status: { type: string, enum: [UP, DOWN, STARTING, OUT_OF_SERVICE, UNKNOWN] }
    Metadata: { type: object, additionalProperties: { type: string } }
    Port:
      type: object
      properties:
        $: { type: integer, minimum: 0, maximum: 65535 }
        '@enabled': { type: string, enum: ['true', 'false'] }
    Instance:
      type: object
      required: [app, hostName, ipAddr, dataCenterInfo]
      properties:
        instanceId: { type: string }
        hostName: { type: string }
        app: { type: string }
        appGroupName: { type: string }
        ipAddr: { type: string }
        status: { $ref: '#/components/schemas/Status' }
        overriddenStatus: { $ref: '#/components/schemas/Status' }
        port: { $ref: '#/components/schemas/Port' }
        securePort: { $ref: '#/components/schemas/Port' }
        countryId: { type: integer }
        dataCenterInfo:
          type: object
          required: [name]
          properties:
            '@class': { type: string }
            name: { type: string, enum: [MyOwn, Amazon, Netflix] }
            metadata: { $ref: '#/components/schemas/Metadata' }
        leaseInfo:
          type: object
          properties:
            renewalIntervalInSecs: { type: integer }
            durationInSecs: { type: integer }
            registrationTimestamp: { type: integer, format: int64 }
            lastRenewalTimestamp: { type: integer, format: int64 }
            evictionTimestamp: { type: integer, format: int64 }
            serviceUpTimestamp: { type: integer, format: int64 }
        metadata: { $ref: '#/components/schemas/Metadata' }
        homePageUrl: { type: string }
        statusPageUrl: { type: string }
        healthCheckUrl: { type: string }
        secureHealthCheckUrl: { type: string }
        vipAddress: { type: string }
        secureVipAddress: { type: string }
        sid: { type: string }
        asgName: { type: string }
        isCoordinatingDiscoveryServer: { type: string, enum: ['true', 'false'] }
        lastUpdatedTimestamp: { type: string, description: A number in the compact form }
        lastDirtyTimestamp: { type: string }
        actionType: { type: string, enum: [ADDED, MODIFIED, DELETED] }
    SplitReport:
      type: object
      required: [app, key, groups, others, setAt, warnings]
      properties:
        app: { type: string }
        key: { type: string, description: The metadata key that chooses the groups }
        groups:
          type: array
          items:
            type: object
            required: [value, percent, instances, up]
            properties:
              value: { type: string }
              percent: { type: number }
              instances: { type: integer }
              up: { type: integer, description: 'The instances that are UP, or would be without the split' }
        others:
          type: object
          description: The instances that are in no group
          properties: { instances: { type: integer }, up: { type: integer } }
        author: { type: string }
        setAt: { type: integer, format: int64, description: In epoch milliseconds }
        warnings: { type: array, items: { type: string } }
    Application:
      type: object
      required: [name, instance]
      properties:
        name: { type: string }
        instance: { type: array, items: { $ref: '#/components/schemas/Instance' } }
    Applications:
      type: object
      required: [versions__delta, apps__hashcode, application]
      properties:
        versions__delta: { type: string }
        apps__hashcode: { type: string, example: DOWN_1_UP_2_ }
        application: { type: array, items: { $ref: '#/components/schemas/Application' } }
