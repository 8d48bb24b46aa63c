# Edit this file, sketchpipe.yaml and secret.env. A change to either of those two rolls the pods.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - base
# components:
#   - components/service-monitor
#   - components/autoscaling
#   - components/tls
images:
  - name: sketchpipe
    newName: registry.example.com/sketchpipe
    newTag: 0.2.0
configMapGenerator:
  - name: sketchpipe
    files: [sketchpipe.yaml]
secretGenerator:
  - name: sketchpipe
    envs: [secret.env]
