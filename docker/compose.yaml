# One OpenSearch node and the bridge, for development:  docker compose -f docker/compose.yaml up --wait
# The node has no authentication, so both are published on loopback only.
name: spsearch

services:
  opensearch:
    image: opensearchproject/opensearch:2.19.6
    environment:
      discovery.type: single-node
      DISABLE_INSTALL_DEMO_CONFIG: "true"
      DISABLE_SECURITY_PLUGIN: "true"
      OPENSEARCH_JAVA_OPTS: -Xms1g -Xmx1g
    ports:
      - "127.0.0.1:9200:9200"
    volumes:
      - data:/usr/share/opensearch/data
    healthcheck:
      test: ["CMD", "curl", "--fail", "--silent", "http://localhost:9200/_cluster/health?wait_for_status=yellow"]
      interval: 5s
      retries: 36

  bridge:
    build:
      context: ..
      dockerfile: docker/Dockerfile
    command: ["http://opensearch:9200"]
    ports:
      - "127.0.0.1:9201:9201"
    depends_on:
      opensearch:
        condition: service_healthy
    stop_grace_period: 30s

volumes:
  data:
