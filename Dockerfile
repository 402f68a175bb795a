FROM python:3.11-slim AS build
COPY . /source
RUN python -m venv /opt/edgesketch && /opt/edgesketch/bin/pip install --no-cache-dir "/source[avro]"

FROM python:3.11-slim
RUN useradd --uid 10001 --create-home edgesketch
COPY --from=build /opt/edgesketch /opt/edgesketch
ENV PATH=/opt/edgesketch/bin:$PATH \
    NUMBA_CACHE_DIR=/home/edgesketch/kernels \
    PYTHONUNBUFFERED=1
USER 10001
WORKDIR /home/edgesketch
# This compiles the main kernels into the image. On another CPU model they compile again.
RUN edgesketch demo
ENTRYPOINT ["edgesketch"]
CMD ["worker"]
