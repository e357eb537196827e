matcher_tree:
  input:
    name: outcome
    typed_config:
      "@type": type.googleapis.com/envoy.extensions.matching.common_inputs.network.v3.FilterStateInput
      key: wasm.{{name}}.outcome
  exact_match_map:
    map:
      allowed: {{skip}}
      anonymous: {{skip}}
      public: {{skip}}
