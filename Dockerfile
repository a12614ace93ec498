FROM python:3.11-slim AS build
RUN python -m venv /opt/creditloss
ENV PATH=/opt/creditloss/bin:$PATH
WORKDIR /source
COPY requirements.lock ./
RUN pip install --no-cache-dir --require-hashes --requirement requirements.lock
COPY pyproject.toml README.md ./
COPY app app
COPY workers workers
COPY migrations migrations
RUN pip install --no-cache-dir --no-deps .

FROM python:3.11-slim
RUN useradd --uid 10001 --create-home creditloss \
    && install --directory --owner creditloss /data /var/cache/creditloss
COPY --from=build /opt/creditloss /opt/creditloss
ENV PATH=/opt/creditloss/bin:$PATH \
    CREDITLOSS_DATA_DIR=/data \
    NUMBA_CACHE_DIR=/var/cache/creditloss
USER 10001
WORKDIR /data
# Fills numba's cache, so that a container on a like processor starts without compiling.
RUN python -c "from app.runtime import prepare_to_compute; prepare_to_compute()"
EXPOSE 8000
CMD ["creditloss", "serve", "--host", "0.0.0.0"]
