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
    environment:
      SPSEARCH_CLUSTER_URL: http://opensearch:9200
      # The bridge mirrors this index once it exists, and /_spsearch/ready is 503 until then.
      SPSEARCH_MIRROR: ${SPSEARCH_MIRROR:-news}
      SPSEARCH_MEASURE: ${SPSEARCH_MEASURE:-related}
    read_only: true
    tmpfs:
      - /tmp
    volumes:
      - mirrors:/data
    ports:
      - "127.0.0.1:9201:9201"
    depends_on:
      opensearch:
        condition: service_healthy
    stop_grace_period: 30s

volumes:
  data:
  mirrors:
