# From the top of the checkout:  docker build -f deploy/Dockerfile -t ringwatch .
FROM python:3.11-slim AS base

# Compiled code is cached for one kind of processor. "generic" runs on any of this architecture.
ENV PATH=/opt/ringwatch/bin:$PATH \
    NUMBA_CACHE_DIR=/opt/ringwatch/kernels \
    NUMBA_CPU_NAME=generic \
    PYTHONDONTWRITEBYTECODE=1

FROM base AS build
COPY . /source
RUN python -m venv /opt/ringwatch
RUN pip install --no-cache-dir "/source[compression]"
# The demo compiles every kernel that the service needs, and shows that they work.
RUN ringwatch demo
RUN chmod -R a+rX /opt/ringwatch

FROM base
COPY --from=build /opt/ringwatch /opt/ringwatch
RUN install -d -o 10001 -g 10001 /var/lib/ringwatch
USER 10001:10001
VOLUME /var/lib/ringwatch
EXPOSE 9108
HEALTHCHECK CMD ["python", "-c", "import urllib.request as r; r.urlopen('http://127.0.0.1:9108/healthz', timeout=5)"]
ENTRYPOINT ["ringwatch"]
CMD ["run", "-c", "/etc/ringwatch/ringwatch.yaml"]
