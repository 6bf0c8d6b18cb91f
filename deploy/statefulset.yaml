# This manifest runs a cluster of three nodes. They need a Redis or Valkey server at the address in `cluster.store`,
# an image built from the Containerfile, the sctp module on the hosts, and a Secret with two entries:
#
#   kubectl create secret generic capgate --from-literal=cluster.secret="$(head -c 32 /dev/urandom | base64)" \
#     --from-literal=store.password=...
#
# The pods use their hosts' network, because multihomed SCTP does not work through NAT.
# The STPs therefore have to admit every host on which a pod can run.
apiVersion: v1
kind: ConfigMap
metadata:
  name: capgate
data:
  capgate.toml: |
    [node]
    point_code = "0-12-4"
    global_title = "447700900100"
    workers = 2
    # Pin the workers only if the kubelet gives the pod cores of its own.
    pin_workers = false

    [cluster]
    nodes = ["capgate-0.capgate:19147", "capgate-1.capgate:19147", "capgate-2.capgate:19147"]
    secret_file = "secrets/cluster.secret"
    store = "redis://valkey:6379"
    store_password_file = "secrets/store.password"

    [link.stp-1]
    connect = "sctp://192.0.2.1,198.51.100.1:2905"
    routing_context = 7
    traffic_mode = "loadshare"
    point_codes = [1]
    default_route = true

    [link.stp-2]
    connect = "sctp://192.0.2.2,198.51.100.2:2905"
    routing_context = 7
    traffic_mode = "loadshare"
    point_codes = [2]
    default_route = true

    [[outbound]]
    point_codes = [1, 2]

    [backend.scf-a]
    point_code = 201
    global_title = "447700900201"

    [pool.prepaid]
    backends = ["scf-a"]

    [[route]]
    name = "prepaid"
    pool = "prepaid"
    fallback = "release"
---
apiVersion: v1
kind: Service
metadata:
  name: capgate
spec:
  clusterIP: None
  # The nodes have to find each other before they are ready.
  publishNotReadyAddresses: true
  selector: {app: capgate}
  ports:
    - {name: cluster, port: 19147}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: capgate
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {app: capgate}
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: capgate
spec:
  serviceName: capgate
  replicas: 3
  # A node that is not ready must not keep the others from starting. Updates still replace one pod at a time.
  podManagementPolicy: Parallel
  minReadySeconds: 10
  selector:
    matchLabels: {app: capgate}
  template:
    metadata:
      labels: {app: capgate}
    spec:
      hostNetwork: true
      dnsPolicy: ClusterFirstWithHostNet
      automountServiceAccountToken: false
      # On SIGTERM, a node needs this time to hand its dialogues to the others.
      terminationGracePeriodSeconds: 20
      securityContext: {runAsNonRoot: true, runAsUser: 19146, runAsGroup: 19146, fsGroup: 19146}
      containers:
        - name: capgate
          image: capgate:0.1.0
          args: [run, /etc/capgate/capgate.toml, --node, $(POD_NAME)]
          env:
            - name: POD_NAME
              valueFrom:
                fieldRef: {fieldPath: metadata.name}
          # The host port also keeps two pods from being scheduled on the same host.
          ports:
            - {name: cluster, containerPort: 19147, hostPort: 19147}
          # The admin port is on the host's loopback. For Prometheus, set `admin.listen` and `admin.token`.
          livenessProbe:
            httpGet: {host: 127.0.0.1, port: 19146, path: /healthz}
          readinessProbe:
            httpGet: {host: 127.0.0.1, port: 19146, path: /readyz}
            periodSeconds: 2
          resources:
            requests: {cpu: 3, memory: 1Gi}
            limits: {memory: 1Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: configuration, mountPath: /etc/capgate, readOnly: true}
      volumes:
        - name: configuration
          projected:
            defaultMode: 0440
            sources:
              - configMap: {name: capgate}
              - secret:
                  name: capgate
                  items:
                    - {key: cluster.secret, path: secrets/cluster.secret}
                    - {key: store.password, path: secrets/store.password}
