url: {{image}}
# Never FAIL_OPEN: a crash would then skip authentication.
failStrategy: FAIL_RELOAD
vmConfig:
  env: {{env}}
pluginConfig:
  {{configuration}}
