apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - router.yaml
configMapGenerator:
  - name: bird
    files: [bird.conf]
