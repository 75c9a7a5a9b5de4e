# ucdn as a sidecar of nginx (Kubernetes 1.29 or later). nginx reaches it on the pod's loopback.
#
#   sed 's/listen 127.0.0.1:8080/listen 8080/' config/integrations/nginx.conf > ucdn.conf
#   kubectl create configmap router-nginx --from-file=ucdn.conf
#   kubectl create secret generic ucdn --from-literal=api-token="$(openssl rand -hex 32)"
#   kubectl apply -f config/deploy/kubernetes.yaml

apiVersion: v1
kind: ConfigMap
metadata:
  name: ucdn
data:
  ucdn.toml: |
    state-dir = "/var/lib/ucdn"

    [listen]
    api = "0.0.0.0:8470"    # probes and scrapes come from outside the pod
    api-token = { file = "/run/secrets/ucdn/api-token" }

    [fleet]
    redis = "redis://redis:6379"
    routers = 3

    [[service]]
    hosts = ["video.example.com"]
    fallback = "edge.example.net"

    [[dcdn]]
    name = "east"
    advertisement = "https://fci.east.example/OC/FCI/advertisement"
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: router
spec:
  replicas: 3
  selector:
    matchLabels: { app: router }
  template:
    metadata:
      labels: { app: router }
    spec:
      initContainers:
        # With restartPolicy it is a sidecar: it starts before nginx and stops after it. It has no
        # readiness probe, because without it nginx still sends clients to the fallback.
        - name: ucdn
          image: ucdn:0.1.2
          restartPolicy: Always
          ports:
            - { name: api, containerPort: 8470 }
          startupProbe:
            httpGet: { path: /readyz, port: api }
            periodSeconds: 1
            failureThreshold: 150
          # Not /readyz: a restart would not mend a slow disk, and would lose what is in service.
          livenessProbe:
            httpGet: { path: /healthz, port: api }
          securityContext:
            runAsNonRoot: true
            readOnlyRootFilesystem: true
            allowPrivilegeEscalation: false
          volumeMounts:
            - { name: config, mountPath: /etc/ucdn }
            - { name: secrets, mountPath: /run/secrets/ucdn }
            - { name: state, mountPath: /var/lib/ucdn }
      containers:
        - name: nginx
          image: nginx:stable
          ports:
            - { name: http, containerPort: 8080 }
          volumeMounts:
            - { name: nginx, mountPath: /etc/nginx/conf.d }
      volumes:
        - { name: config, configMap: { name: ucdn } }
        - { name: nginx, configMap: { name: router-nginx } }
        - { name: secrets, secret: { secretName: ucdn } }
        - { name: state, emptyDir: {} }
