# Set the image and the exporter's Endpoint, then:
#   kubectl create secret generic tailrace \
#     --from-literal=PEER_SECRET="$(openssl rand -hex 32)" --from-literal=TAILRACE_QUERY_AUTH_TOKEN="$(openssl rand -hex 32)"
#   kubectl apply -f config/kubernetes/tailrace.yaml
apiVersion: v1
kind: ConfigMap
metadata:
  name: tailrace
data:
  config.yaml: |
    General:
      ConfigurationVersion: 2
      ConfigReloadInterval: 15s
    Network:
      ListenAddr: 0.0.0.0:4318
      PeerListenAddr: 0.0.0.0:8081
    GRPCServerParameters:
      ListenAddr: 0.0.0.0:4317
    PeerManagement:
      Type: dns
      Peers: [tailrace-peers]
      Identifier: ${POD_IP}
      Secret: ${PEER_SECRET}
    Storage:
      Path: /var/lib/tailrace
      MaxSize: 9GiB
    Collection:
      ShutdownDelay: 30s
    Exporters:
      - Name: backend
        Type: otlp-grpc
        Endpoint: http://jaeger:4317
  rules.yaml: |
    RulesVersion: 2
    Samplers:
      __default__:
        BudgetSampler:
          GoalThroughputPerSec: 1000
          UseClusterSize: true
---
apiVersion: v1
kind: Service
metadata:
  name: tailrace
spec:
  selector: { app.kubernetes.io/name: tailrace }
  ports:
    - { name: otlp-grpc, port: 4317 }
    - { name: otlp-http, port: 4318 }
---
# The members of the ring. A pod must find itself here before it is ready.
apiVersion: v1
kind: Service
metadata:
  name: tailrace-peers
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector: { app.kubernetes.io/name: tailrace }
  ports:
    - { name: peers, port: 8081 }
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: tailrace
spec:
  maxUnavailable: 1
  selector:
    matchLabels: { app.kubernetes.io/name: tailrace }
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: tailrace
spec:
  serviceName: tailrace-peers
  replicas: 3
  podManagementPolicy: Parallel
  selector:
    matchLabels: { app.kubernetes.io/name: tailrace }
  template:
    metadata:
      labels: { app.kubernetes.io/name: tailrace }
      annotations:
        prometheus.io/scrape: "true"
        prometheus.io/port: "4318"
    spec:
      # The pause before the stop, ShutdownDelay, and some to spare.
      terminationGracePeriodSeconds: 45
      # Service variables such as TAILRACE_PORT have no meaning here.
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        fsGroup: 1000
        fsGroupChangePolicy: OnRootMismatch
      containers:
        - name: tailrace
          image: tailrace:0.1.0
          args: [-c, /etc/tailrace/live/config.yaml, -r, /etc/tailrace/live/rules.yaml]
          envFrom:
            - secretRef: { name: tailrace }
          env:
            - name: POD_IP
              valueFrom:
                fieldRef: { fieldPath: status.podIP }
          ports:
            - { name: otlp-grpc, containerPort: 4317 }
            - { name: otlp-http, containerPort: 4318 }
            - { name: peers, containerPort: 8081 }
          resources:
            requests: { cpu: "1", memory: 2Gi }
            limits: { memory: 2Gi }
          # Replaying a large journal takes a while.
          startupProbe:
            httpGet: { path: /alive, port: otlp-http }
            periodSeconds: 2
            failureThreshold: 150
          livenessProbe:
            httpGet: { path: /alive, port: otlp-http }
            timeoutSeconds: 5
          readinessProbe:
            httpGet: { path: /ready, port: otlp-http }
            periodSeconds: 2
          lifecycle:
            # Until the Service has stopped sending new connections here.
            preStop:
              exec: { command: [sleep, "5"] }
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: config, mountPath: /etc/tailrace/live }
            - { name: journal, mountPath: /var/lib/tailrace }
            # For the sockets between workers, if WorkerCount is raised.
            - { name: tmp, mountPath: /tmp }
      volumes:
        - name: config
          configMap: { name: tailrace }
        - name: tmp
          emptyDir: {}
  volumeClaimTemplates:
    - metadata:
        name: journal
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: { storage: 10Gi }
