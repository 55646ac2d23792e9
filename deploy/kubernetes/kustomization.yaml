# kubectl apply -k deploy/kubernetes
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources: [manifests.yaml]
images:
  - {name: ringwatch, newName: ringwatch, newTag: latest}    # put your registry here
configMapGenerator:
  - name: ringwatch
    files: [ringwatch.yaml]
    options: {disableNameSuffixHash: true}    # so that new rules are reloaded, with no restart
