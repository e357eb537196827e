# Istio refuses this host's name in a ServiceEntry.
- applyTo: CLUSTER
  match: {context: {{context}}}
  patch:
    operation: ADD
    value:
      {{cluster}}
