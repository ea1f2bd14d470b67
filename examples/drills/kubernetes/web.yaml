apiVersion: apps/v1
kind: Deployment
metadata: {name: web}
spec:
  replicas: 2
  selector: {matchLabels: {app: web}}
  template:
    metadata: {labels: {app: web}}
    spec:
      containers:
        - name: web
          image: busybox:1.37
          # Like most servers, it stops listening when it gets SIGTERM.
          command: [sh, -c, "trap exit TERM; mkdir /www; hostname >/www/index.html; httpd -f -p 8080 -h /www & wait"]
          readinessProbe: {httpGet: {port: 8080}, periodSeconds: 1, failureThreshold: 2}
          lifecycle: {preStop: {exec: {command: [sleep, "3"]}}}
---
apiVersion: v1
kind: Service
metadata: {name: web}
spec:
  selector: {app: web}
  ports: [{port: 80, targetPort: 8080}]
