apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: ringwatch
spec:
  serviceName: ringwatch
  replicas: 2    # one is active, and the other stands by
  podManagementPolicy: Parallel
  updateStrategy: {type: OnDelete}    # a rolling update goes by number; update.sh replaces the standby first
  selector:
    matchLabels: {app.kubernetes.io/name: ringwatch}
  template:
    metadata:
      labels: {app.kubernetes.io/name: ringwatch}
      annotations:
        prometheus.io/scrape: "true"
        prometheus.io/port: "9108"
        kubectl.kubernetes.io/default-container: ringwatch
    spec:
      serviceAccountName: ringwatch
      automountServiceAccountToken: false    # only the container `label-active` gets the token
      terminationGracePeriodSeconds: 45
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      affinity:
        podAntiAffinity:
          preferredDuringSchedulingIgnoredDuringExecution:
            - weight: 100
              podAffinityTerm:
                topologyKey: kubernetes.io/hostname
                labelSelector:
                  matchLabels: {app.kubernetes.io/name: ringwatch}
      containers:
        - name: ringwatch
          image: ringwatch
          args: [run, -c, /etc/ringwatch/ringwatch.yaml, --threads, "2"]
          env:
            - {name: KAFKA_BOOTSTRAP_SERVERS, value: "kafka:9093"}
            - name: KAFKA_USERNAME
              valueFrom:
                secretKeyRef: {name: ringwatch-kafka, key: username}
            - name: KAFKA_PASSWORD
              valueFrom:
                secretKeyRef: {name: ringwatch-kafka, key: password}
            - name: RINGWATCH_TOKEN
              valueFrom:
                secretKeyRef: {name: ringwatch-api, key: token}
            - name: INSTANCE
              valueFrom:
                fieldRef: {fieldPath: metadata.name}
          ports:
            - {name: http, containerPort: 9108}
            - {name: api, containerPort: 9109}
          resources:
            requests: {cpu: "2", memory: 4Gi}
            limits: {memory: 4Gi}    # Ringwatch halts at 80% of this, before the kernel would kill it
          securityContext:
            readOnlyRootFilesystem: true
            allowPrivilegeEscalation: false
            capabilities: {drop: [ALL]}
          startupProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 2
            failureThreshold: 150
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 10
            timeoutSeconds: 5
            failureThreshold: 6
          readinessProbe:
            httpGet: {path: /readyz, port: http}
            periodSeconds: 5
            timeoutSeconds: 5
          volumeMounts:
            - {name: config, mountPath: /etc/ringwatch, readOnly: true}
            - {name: kafka, mountPath: /mnt/kafka, readOnly: true}
            - {name: accounts, mountPath: /mnt/accounts, readOnly: true}
            - {name: state, mountPath: /var/lib/ringwatch}
        - name: label-active    # a standby is ready too, so readiness cannot steer the API's Service
          image: ringwatch
          command: [python, /etc/ringwatch/label_active.py]
          env:
            - name: INSTANCE
              valueFrom:
                fieldRef: {fieldPath: metadata.name}
          resources:
            requests: {cpu: 10m, memory: 32Mi}
            limits: {memory: 64Mi}
          securityContext:
            readOnlyRootFilesystem: true
            allowPrivilegeEscalation: false
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: config, mountPath: /etc/ringwatch, readOnly: true}
            - {name: service-account, mountPath: /var/run/secrets/kubernetes.io/serviceaccount, readOnly: true}
      volumes:
        - name: service-account
          projected:
            sources:
              - serviceAccountToken: {path: token}
              - configMap: {name: kube-root-ca.crt}
              - downwardAPI:
                  items: [{path: namespace, fieldRef: {fieldPath: metadata.namespace}}]
        - name: config
          configMap: {name: ringwatch}
        - name: kafka
          secret:
            secretName: ringwatch-kafka
            items: [{key: ca.crt, path: ca.crt}]
        - name: accounts
          persistentVolumeClaim: {claimName: ringwatch-accounts, readOnly: true}
  volumeClaimTemplates:
    - metadata: {name: state}
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: {storage: 10Gi}
---
# A ConfigMap holds at most 1 MiB, so the accounts file has a volume that both instances read.
# Write each new version under another name and rename it. The instances then reload it by themselves.
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: ringwatch-accounts
spec:
  accessModes: [ReadWriteMany]
  resources:
    requests: {storage: 5Gi}
---
apiVersion: v1
kind: Service
metadata:
  name: ringwatch
  labels: {app.kubernetes.io/name: ringwatch}
spec:
  clusterIP: None
  publishNotReadyAddresses: true    # an unready instance is the one whose metrics matter most
  selector: {app.kubernetes.io/name: ringwatch}
  ports:
    - {name: http, port: 9108, targetPort: http}
---
# Questions go to the active instance alone. During a takeover there is none, and connections are refused.
apiVersion: v1
kind: Service
metadata:
  name: ringwatch-api
  labels: {app.kubernetes.io/name: ringwatch}
spec:
  selector: {app.kubernetes.io/name: ringwatch, ringwatch/active: "true"}
  ports:
    - {name: api, port: 9109, targetPort: api}
---
apiVersion: v1
kind: ServiceAccount
metadata:
  name: ringwatch
---
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  name: ringwatch
rules:
  - apiGroups: [""]
    resources: [pods]
    resourceNames: [ringwatch-0, ringwatch-1]    # one for each replica
    verbs: [patch]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata:
  name: ringwatch
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: Role, name: ringwatch}
subjects:
  - {kind: ServiceAccount, name: ringwatch}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: ringwatch
spec:
  maxUnavailable: 1
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels: {app.kubernetes.io/name: ringwatch}
