"""What the services of docker-compose.yaml run."""
