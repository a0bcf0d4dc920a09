# The bridge. From the top of the checkout:  docker build -f docker/Dockerfile -t spsearch .
# It has not been run against a Docker engine.
FROM python:3.12-slim

WORKDIR /src
COPY pyproject.toml README.md ./
COPY spsearch spsearch
COPY painless painless
COPY index_templates index_templates
RUN pip install --no-cache-dir '.[serve]'

WORKDIR /
USER nobody
EXPOSE 9201
HEALTHCHECK --interval=5s --start-period=10s \
    CMD ["python", "-c", "import urllib.request as r; r.urlopen('http://127.0.0.1:9201/_spsearch/health')"]
# The container's own loopback cannot be published. Give the cluster's URL as the argument.
ENTRYPOINT ["spsearch", "serve", "--host", "0.0.0.0"]
