---
apiVersion: networking.istio.io/v1alpha3
kind: EnvoyFilter
metadata:
  name: {{name}}
  namespace: {{namespace}}
  annotations:
    # A waypoint, and a gateway whose clusters are filtered, get only the clusters that are named.
    envoyfilter.istio.io/referenced-services: {{services}}
spec:
  {{target}}
  # After other EnvoyFilters, so that none of theirs comes between the plugin and these.
  priority: 100
  # A patch applies only where its subFilter, the plugin, is in the chain.
  # Each goes right after the plugin, so the last one ends up first.
  configPatches:
    {{patches}}
