name: {{name}}
type: LOGICAL_DNS
dns_lookup_family: V4_PREFERRED
load_assignment:
  cluster_name: {{name}}
  endpoints:
    - lb_endpoints:
        - endpoint:
            address:
              socket_address: {{address}}
{{protocol}}
{{tls}}
