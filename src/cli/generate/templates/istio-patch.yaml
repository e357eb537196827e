- applyTo: HTTP_FILTER
  match:
    listener:
      filterChain:
        filter:
          name: envoy.filters.network.http_connection_manager
          subFilter:
            name: {{plugin}}
  patch:
    operation: INSERT_AFTER
    value:
      {{filter}}
