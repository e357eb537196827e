# GitHub Actions. Any repository can get a token for any audience, so `require` says whose count.
providers:
  - preset: github_actions
    audiences: ["https://deploy.example.com"]
require:
  # An id, because a name that is given up can be taken by someone else.
  claims: {repository_id: "123456", ref: refs/heads/main}
private_responses: true
