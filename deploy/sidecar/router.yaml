# A BGP speaker with a follower of its own on loopback. It belongs in the validators' namespace.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: bird
spec:
  selector:
    matchLabels: {app.kubernetes.io/name: bird}
  template:
    metadata:
      labels: {app.kubernetes.io/name: bird}
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      initContainers:
        # It starts before BIRD and stops after it. It has no readiness probe,
        # because a stale table must not take the router out of service.
        - name: roa-rtr
          image: roa-rtr
          restartPolicy: Always
          args:
            - serve
            - --vrp-source=rtr://roa-rtr-validator-0.roa-rtr-validator:3323
            - --vrp-source=rtr://roa-rtr-validator-1.roa-rtr-validator:3323
            - --rtr-listen=127.0.0.1:3323
            - --http-listen=:8323
            - --log-format=json
          ports:
            - {name: http, containerPort: 8323}
          livenessProbe:
            httpGet: {path: /livez, port: http}
            timeoutSeconds: 5
            failureThreshold: 6
          resources:
            requests: {cpu: 100m, memory: 200Mi}
            limits: {memory: 512Mi}
          securityContext:
            runAsNonRoot: true
            readOnlyRootFilesystem: true
            allowPrivilegeEscalation: false
            capabilities: {drop: [ALL]}
            seccompProfile: {type: RuntimeDefault}
          volumeMounts:
            - {name: state, mountPath: /var/lib/roa-rtr}
      containers:
        - name: bird
          image: bird
          volumeMounts:
            - {name: bird, mountPath: /etc/bird, readOnly: true}
      volumes:
        - name: state
          emptyDir: {sizeLimit: 1Gi}
        - name: bird
          configMap: {name: bird}
