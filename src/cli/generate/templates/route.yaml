- match: {{match}}
  route: {cluster: {{cluster}}, timeout: 0s}
