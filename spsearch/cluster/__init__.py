"""How to talk to any OpenSearch or Elasticsearch. Nothing here knows of Sp."""
