# One image for every service. From the project's root: docker build -f deploy/Dockerfile .
FROM python:3.14.8-slim-bookworm AS build
WORKDIR /source
COPY pyproject.toml constraints.txt README.md ./
COPY schemas schemas
COPY services services
RUN python -m venv /opt/qreactive \
 && /opt/qreactive/bin/pip install --no-cache-dir --constraint constraints.txt '.[databento,librdkafka]'
# A kernel is compiled again if its source's time changes, and an image keeps only whole seconds.
RUN cd /opt/qreactive/lib/python3.*/site-packages/qreactive \
 && find . -name '*.py' -exec touch -d 2020-01-01 {} + \
 && python -m compileall -q "$PWD"

FROM python:3.14.8-slim-bookworm
RUN useradd --uid 10001 --user-group --no-create-home qreactive \
 && install -d -o qreactive -g qreactive /cache /archive
COPY --from=build /opt/qreactive /opt/qreactive
ENV PATH=/opt/qreactive/bin:$PATH NUMBA_CACHE_DIR=/cache PYTHONUNBUFFERED=1 \
    QREACTIVE_KAFKA_CLIENT=librdkafka
USER 10001:10001
# On another kind of processor they are compiled again, so /cache must stay writable.
RUN qreactive compile
ENTRYPOINT ["qreactive"]
CMD ["--help"]
