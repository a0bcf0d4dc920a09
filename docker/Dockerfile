# The bridge. From the top of the checkout:  docker build -f docker/Dockerfile -t spsearch .
# It has not been run against a Docker engine. A test takes the same steps without one.
FROM python:3.12-slim

WORKDIR /src
COPY pyproject.toml README.md ./
COPY spsearch spsearch
COPY painless painless
COPY index_templates index_templates
RUN pip install --no-cache-dir '.[serve]' && install --directory --owner nobody /data

# The user nobody has no home, so the mirrors and the compiled kernels go to the volume.
ENV XDG_CACHE_HOME=/data
ENV NUMBA_CACHE_DIR=/data/kernels
# The container's own loopback cannot be published.
ENV SPSEARCH_HOST=0.0.0.0
VOLUME /data
WORKDIR /data
USER nobody
EXPOSE 9201
COPY docker/healthcheck.py /usr/local/bin/
HEALTHCHECK --interval=5s --start-period=60s CMD ["python", "/usr/local/bin/healthcheck.py"]
# Give the cluster's URL and any flags as arguments, or as SPSEARCH_* variables.
ENTRYPOINT ["spsearch", "serve"]
