- name: {{name}}
  domains: {{domains}}
  # Streams and downloads may take long, so there is no timeout. Idle ones still time out.
  routes:
    {{routes}}
