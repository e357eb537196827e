url: {{image}}
{{pull_secret}}
# Never FAIL_OPEN: a crash would then skip authentication.
failStrategy: FAIL_RELOAD
vmConfig:
  env: {{env}}
pluginConfig:
  {{configuration}}
